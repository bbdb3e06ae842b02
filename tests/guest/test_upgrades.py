"""Installing, upgrading and purging the package, and the installs with pip that came before it."""

from tests.guest.service import CONFIG_FILE

# The manual's steps after `pip install`, from the checkout in the working directory.
AFTER_PIP = """
    ln -s /opt/mcastd/bin/mcastd /opt/mcastd/bin/mcastctl /usr/local/bin/
    install -D -m 644 conf/mcastd.toml /etc/mcastd/mcastd.toml
    install -m 644 systemd/mcastd.service /etc/systemd/system/
    systemctl enable --now mcastd
"""
LEAVE_PIP = """
    rm /etc/systemd/system/mcastd.service /usr/local/bin/mcastd /usr/local/bin/mcastctl
    systemctl reenable mcastd && systemctl restart mcastd
"""
STATIC_GROUP = "239.200.0.1"


def program(machine, service):
    """The command line of the running daemon."""
    return machine.run(f"ps -o args= {service.show('MainPID')}")


def static_groups(service):
    return [member["group"] for member in service.get("members") if member["static"]]


def join_statically(machine, service):
    port = next(port for port in service.get("ports") if port["port"].startswith("h") and port["connected"])
    machine.run(f"mcastctl join {port['switch']}:{port['port']} {STATIC_GROUP}")


def test_an_upgrade_under_traffic_loses_no_packet(machine, service, start_stream):
    viewer, first = start_stream()
    join_statically(machine, service)
    before = service.show("MainPID")
    assert "+1) over (" in machine.run("dpkg --install /mnt/newer.deb")
    assert service.show("MainPID") not in ("0", before)
    service.has_recovered()
    viewer.receives()
    assert viewer.faults(since=first) == (0, 0)
    assert static_groups(service) == [STATIC_GROUP]


def test_installing_starts_it_and_a_purge_leaves_nothing(machine, absent):
    machine.run("apt-get install --yes /mnt/mcastd.deb")
    assert absent.get("status")["role"] == "active"
    assert machine.run(f"ps -o user= {absent.show('MainPID')}") == "mcastd"
    machine.run(f"""
        cmp {CONFIG_FILE} /mnt/conf/mcastd.toml
        grep -q ^mcastd: /etc/passwd
        mcastctl status
        zgrep -q EXAMPLES /usr/share/man/man1/mcastctl-why.1.gz
        test -s /usr/share/man/man1/mcastd.1.gz
        test -s /usr/share/zsh/vendor-completions/_mcastctl
        test -s /usr/share/fish/vendor_completions.d/mcastctl.fish
        systemctl enable mcastd.socket
    """)
    complete = "COMP_LINE='mcastctl swi' COMP_POINT=12 _mcastctl mcastctl swi; echo \\$COMPREPLY"
    assert machine.run(f'bash -c ". /usr/share/bash-completion/completions/mcastctl; {complete}"') == "switches"

    assert "warning" not in machine.run("dpkg --purge mcastd")
    assert machine.run("find /etc /run /tmp /usr /var -name '*mcast[dc]*'") == ""
    assert not machine.succeeds("grep mcastd /etc/passwd /etc/group /etc/shadow /etc/gshadow")
    assert not machine.succeeds("pgrep -x mcastd")
    assert machine.run("systemctl list-units --all --no-legend 'mcastd*'") == ""
    assert machine.run("getfacl --absolute-names /run/openvswitch/db.sock").count("user:") == 1


def test_the_package_takes_over_from_the_last_release_with_its_state(machine, absent, start_stream):
    machine.run(f"cd /srv/released\n{AFTER_PIP}")
    viewer, first = start_stream()
    join_statically(machine, absent)
    key = machine.run("cat /var/lib/private/mcastd/discovery.key")

    advice = machine.run("dpkg --install /mnt/mcastd.deb")
    assert LEAVE_PIP.strip() in advice
    assert "/usr/local/bin/mcastd" in program(machine, absent)
    machine.run(LEAVE_PIP)
    assert "/usr/bin/mcastd" in program(machine, absent)
    absent.has_recovered()
    viewer.receives()
    assert viewer.faults(since=first) == (0, 0)
    assert static_groups(absent) == [STATIC_GROUP]
    assert machine.run("cat /var/lib/mcastd/discovery.key") == key
    assert machine.run("systemctl is-enabled mcastd") == "enabled"
    machine.run("grep -q ^mcastd: /etc/passwd")


def test_an_install_with_pip_works_and_outlives_a_purge_of_the_package(machine, absent, start_stream):
    machine.run("""
        cp -a /opt/mcastd /opt/released
        /opt/mcastd/bin/pip uninstall --quiet --yes mcastd
        /opt/mcastd/bin/pip install --quiet --no-index --find-links /mnt/wheels /mnt/wheels/mcastd-*.whl
    """)
    try:
        machine.run(f"cd /mnt\n{AFTER_PIP}")
        viewer, first = start_stream()
        join_statically(machine, absent)
        machine.run("dpkg --install /mnt/mcastd.deb; dpkg --purge mcastd")
        assert "/usr/local/bin/mcastd" in program(machine, absent)
        absent.has_recovered()
        viewer.receives()
        assert viewer.faults(since=first) == (0, 0)
        assert static_groups(absent) == [STATIC_GROUP]
        assert machine.run("systemctl is-enabled mcastd") == "enabled"
    finally:
        machine.run("systemctl stop mcastd; rm -r /opt/mcastd; mv /opt/released /opt/mcastd")

"""Installing, upgrading and purging the package, and the installs with pip that came before it."""

import json

from tests.guest.service import CONFIG, CONFIG_FILE
from tests.manual.examples import example

# The manual's steps, from the checkout in the working directory. The first line of this one needs a network.
AFTER_PIP = example("running.md", "pip install").partition("\n")[2]
DATABASE_WITH_PIP = example("running.md", "useradd")
LEAVE_PIP = example("running.md", "systemctl reenable")
# tools/guest has run the first line of this one, and the guest has the result in /mnt.
AFTER_PACKAGING = example("running.md", "apt install").partition("\n")[2].replace("sudo ", "")
STATIC_GROUP = "239.200.0.1"


def program(machine, service):
    """The command line of the running daemon."""
    return machine.run(f"ps -o args= {service.show('MainPID')}")


def static_groups(service):
    return [member["group"] for member in service.get("members") if member["static"]]


def join_statically(machine, service):
    port = next(port for port in service.get("ports") if port["port"].startswith("h") and port["connected"])
    machine.run(f"mcastctl join {port['switch']}:{port['port']} {STATIC_GROUP}")


def test_an_upgrade_under_traffic_loses_no_packet(machine, service, net, start_stream):
    viewer, first = start_stream()
    join_statically(machine, service)
    before = service.show("MainPID")
    assert "+1) over (" in machine.run("dpkg --install /mnt/newer.deb")
    assert service.show("MainPID") not in ("0", before)
    service.has_recovered()
    viewer.receives()
    assert viewer.faults(since=first) == (0, 0)
    assert static_groups(service) == [STATIC_GROUP]
    assert machine.run(f"cat {CONFIG_FILE}") == CONFIG.strip()
    service.sees_tag(net.host(net.bridge(), "10.0.0.3").name, 10)


def test_the_package_runs_the_demo_beside_its_service(machine, service):
    process = service.show("MainPID")
    result = json.loads(machine.run("cd /; mcastctl --json demo 2>/root/demo.log || { cat /root/demo.log; false; }"))
    assert (result["ok"], result["leaked"]) == (True, 0)
    for cut in (result, result["without_daemon"]):
        assert [(viewer["received"] > 0, viewer["duplicates"]) for viewer in cut["viewers"]] == [(True, 0)] * 3
    assert service.show("MainPID") == process


def test_the_package_adopts_a_bridge_out_of_the_box_warns_when_it_is_removed_and_leaves_nothing(machine, absent, net):
    machine.run(AFTER_PACKAGING.replace("./dist/mcastd_*.deb", "--yes /mnt/mcastd.deb"))
    assert absent.get("status")["role"] == "active"
    assert machine.run(f"ps -o user= {absent.show('MainPID')}") == "mcastd"
    machine.run(f"""
        cmp {CONFIG_FILE} /usr/share/mcastd/mcastd.toml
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

    bridge = net.bridge(controller=None)
    sender = net.host(bridge, "10.0.0.1", port_settings="tag=100")
    receiver = net.host(bridge, "10.0.0.2", port_settings="tag=100")
    machine.run(f"mcastctl adopt {bridge} --revert-after 10m; mcastctl adopt {bridge} --confirm; mcastctl doctor")
    assert [port["access"] for port in absent.get("ports") if port["port"] == sender.name] == [100]
    net.pings(sender, receiver)

    warning = machine.run("apt-get remove --yes mcastd")
    assert not machine.succeeds("pgrep -x mcastd")
    machine.run(f"test -s {CONFIG_FILE}; test -s /var/lib/mcastd/discovery.key; id mcastd")
    assert machine.run(f"ovs-vsctl get-controller {bridge}") == "tcp:127.0.0.1:6653"
    assert f"mcastctl adopt {bridge} --revert" in warning
    (way_back,) = [line.strip() for line in warning.splitlines() if f"del-controller {bridge} " in line]
    assert way_back.replace(bridge, "br0") in example("running.md", "del-fail-mode")
    machine.run(way_back)
    net.pings(sender, net.host(bridge, "10.0.0.3", port_settings="tag=100"))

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
    assert all(line in advice for line in LEAVE_PIP.splitlines())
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


def test_an_install_with_pip_works_with_every_unit_and_outlives_a_purge_of_the_package(
    machine, absent, net, start_stream
):
    machine.run("""
        cp -al /opt/mcastd /opt/released
        /opt/mcastd/bin/pip uninstall --quiet --yes mcastd
        /opt/mcastd/bin/pip install --quiet --no-index --find-links /mnt/wheels /mnt/wheels/mcastd-*.whl
    """)
    try:
        machine.run(f"cd /mnt\n{AFTER_PIP}")
        viewer, first = start_stream()
        join_statically(machine, absent)
        assert not machine.succeeds("grep ^mcastd: /etc/passwd")
        assert machine.run(f"ps -o user= {absent.show('MainPID')}") == "mcastd"
        machine.write(CONFIG_FILE, example("running.md", "db.sock"))
        machine.run(f"cd /mnt\n{DATABASE_WITH_PIP}")
        spare = net.host(net.bridge(), "10.0.0.3")
        absent.sees_tag(spare.name, 10)
        process = absent.show("MainPID")
        machine.run("""
            install -m 644 /mnt/systemd/mcastd.socket /mnt/systemd/mcastd-handover.service /etc/systemd/system/
            systemctl enable --now mcastd.socket
        """)
        absent.is_replaced(process)

        assert "still attached" not in machine.run("dpkg --install /mnt/mcastd.deb; dpkg --purge mcastd")
        assert "/usr/local/bin/mcastd" in program(machine, absent)
        absent.has_recovered()
        absent.sees_tag(spare.name, 11)
        viewer.receives()
        assert viewer.faults(since=first) == (0, 0)
        assert static_groups(absent) == [STATIC_GROUP]
        units = "mcastd.service mcastd-ovsdb.service mcastd.socket"
        assert machine.run(f"systemctl is-enabled {units}").split() == ["enabled"] * 3
        assert machine.run(f"systemctl is-active {units}").split() == ["active"] * 3
    finally:
        machine.run("rm -r /opt/mcastd; mv /opt/released /opt/mcastd")

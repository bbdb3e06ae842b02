"""Each step that the manual takes under systemd, with the package's units."""

import pytest

from tests.guest.service import CONFIG, CONFIG_FILE, UNDERLAY
from tests.manual.examples import example

AS_MCASTD = "setpriv --reuid mcastd --regid mcastd --clear-groups"
STATUS = "curl -sSf --unix-socket /run/mcastd/api.sock http://localhost/v1/status"

# Debian's own `systemctl reload ovsdb-server` leaves the database stopped, as the last of these does.
DATABASE_RESTARTS = (
    "systemctl restart openvswitch-switch",
    "systemctl kill --signal KILL ovsdb-server",
    """
    ovs-appctl --target ovsdb-server exit
    while systemctl is-active ovsdb-server; do sleep 1; done
    systemctl start ovsdb-server ovs-vswitchd
    """,
)
# The outside network, which is there before the guest's own comes up.
DHCP_SERVER = """
[Unit]
DefaultDependencies=no
After=local-fs.target
Before=networking.service
[Service]
Type=forking
ExecStartPre=ip netns add office
ExecStartPre=ip link add eno1 type veth peer name eth0 netns office
ExecStartPre=ip -n office address add 10.5.0.1/24 dev eth0
ExecStartPre=ip -n office link set eth0 up
ExecStart=ip netns exec office dnsmasq --port=0 --no-ping --dhcp-range=10.5.0.50,10.5.0.50 --dhcp-option=3
ExecStopPost=ip netns delete office
[Install]
WantedBy=multi-user.target
"""


@pytest.fixture
def edits(machine, service):
    """Undoes a test's drop-ins, and disables the socket unit."""
    yield
    machine.write(CONFIG_FILE, CONFIG)
    machine.run("""
        systemctl disable --quiet --no-reload --now mcastd.socket mcastd.service
        rm -rf /etc/systemd/system/mcastd.*.d /etc/mcastd/token
        systemctl enable --quiet mcastd.service
    """)


def test_warnings_have_their_priority_in_the_journal(service):
    service.logs(f'"address": "{UNDERLAY}:6653"', "--priority warning")
    assert '"started"' in service.journal()
    assert '"started"' not in service.journal("--priority warning")


def test_a_reload_takes_a_good_config_and_refuses_a_bad_one(machine, service):
    process = service.show("MainPID")
    machine.write(CONFIG_FILE, CONFIG + "robustness = 'two'")
    assert not machine.succeeds("systemctl reload mcastd")
    service.logs("membership.robustness", "--priority err")
    machine.write(CONFIG_FILE, CONFIG)
    machine.run("systemctl reload mcastd")
    service.logs('"reloaded"')
    assert service.show("MainPID") == process


def test_a_bad_config_is_an_error_in_the_journal_and_is_not_tried_again(machine, service):
    machine.write(CONFIG_FILE, CONFIG + "robustness = 'three'")
    assert not machine.succeeds("systemctl restart mcastd")
    service.logs("membership.robustness", "--priority err")
    assert service.show("ActiveState") == "failed"


def test_the_watchdog_restarts_a_daemon_that_hangs(machine, service):
    process = service.show("MainPID")
    machine.run(f"kill -STOP {process}")
    service.is_replaced(process)
    machine.run(STATUS)


def test_the_group_may_use_mcastctl_and_others_may_not(machine, service):
    as_nobody = "setpriv --reuid nobody --regid nogroup"
    machine.run(f"{as_nobody} --groups mcastd mcastctl status")
    assert not machine.succeeds(f"{as_nobody} --clear-groups {STATUS}")


def test_the_service_keeps_its_access_to_the_database_and_gains_no_other(machine, service, net):
    host = net.host(net.bridge(), "10.0.0.1")

    service.sees_tag(host.name, 10)
    for tag, command in enumerate(DATABASE_RESTARTS, start=11):
        machine.run(command)
        service.sees_tag(host.name, tag)

    list_bridges = f"{AS_MCASTD} ovs-vsctl --timeout=60 list-br"
    machine.run("setfacl --remove-all /run/openvswitch/db.sock")  # as when ovsdb-server is started by hand
    assert not machine.succeeds(list_bridges)
    machine.run(f"systemctl restart mcastd-ovsdb; {list_bridges}")
    assert machine.run("id --name --groups mcastd") == "mcastd"
    machine.run(f"grep -Ex 'CapEff:.0+' /proc/{service.show('MainPID')}/status")
    assert not machine.succeeds(f"{AS_MCASTD} ovs-appctl version")
    assert not machine.succeeds("setpriv --reuid nobody --regid root --clear-groups ovs-vsctl list-br")
    machine.run("systemctl disable --now mcastd-ovsdb")
    assert not machine.succeeds(list_bridges)
    machine.run("systemctl enable --now mcastd-ovsdb")
    machine.run(list_bridges)


@pytest.mark.usefixtures("edits")
def test_a_file_that_only_root_can_read_is_passed_in_as_a_credential(machine, service):
    machine.run("systemctl stop mcastd; umask 077; openssl rand -hex 32 > /etc/mcastd/token")
    machine.write(CONFIG_FILE, CONFIG + '[api]\ntoken_file = "/etc/mcastd/token"')
    status, output = machine.attempt("mcastd --check")
    assert status == 2
    assert "the user mcastd of mcastd.service cannot read /etc/mcastd/token" in output

    machine.write(CONFIG_FILE, CONFIG + '[api]\ntoken_file = "/run/credentials/mcastd.service/token"')
    for_a_key = example("security.md", "LoadCredential")
    service.edit("mcastd.service", for_a_key.replace("key:/etc/mcastd/mcastd.key", "token:/etc/mcastd/token"))
    machine.run("mcastd --check; systemctl start mcastd")


@pytest.mark.usefixtures("edits")
def test_the_socket_unit_is_enabled_beside_a_running_service_and_holds_its_sockets(machine, service, start_stream):
    viewer, first = start_stream()
    drop_in = example("availability.md", "[Socket]")
    service.edit("mcastd.socket", drop_in.replace("ListenStream=10.0.0.21:6653\n", ""))  # not the guest's address
    process = service.show("MainPID")
    machine.run("systemctl enable --now mcastd.socket")
    service.is_replaced(process)
    service.has_recovered()
    service.logs("mcastd.socket and openflow.listen differ", "--priority warning")
    listeners = machine.run("ss -Hltnp 'sport = 6653'").splitlines()
    assert {(line.split()[3], '"systemd"' in line) for line in listeners} == {
        ("127.0.0.1:6653", True),
        (f"{UNDERLAY}:6653", False),
    }

    for unit in ("mcastd.service", "mcastd.socket"):
        process = service.show("MainPID")
        machine.run(f"systemctl restart {unit}")
        service.is_replaced(process)
        assert machine.run("stat --format '%a %G' /run/mcastd/api.sock") == "660 mcastd"
        service.has_recovered()
    viewer.receives()
    assert viewer.faults(since=first) == (0, 0)


def test_a_boot_with_dhcp_on_the_bridge(machine, service):
    machine.write("/etc/network/interfaces.d/br0", example("attaching.md", "ovs_extra"))
    machine.write("/etc/systemd/system/office.service", DHCP_SERVER)
    machine.run("systemctl enable --quiet --no-reload office")
    try:
        machine.reboot()
        assert "10.5.0.50/24" in machine.run("ip address show br0")
        # The lease came while the network was starting, and not at a later try.
        lines = machine.run("journalctl --boot --output cat --unit networking").splitlines()
        bound = next(index for index, line in enumerate(lines) if "bound to 10.5.0.50" in line)
        assert any(line.startswith("Finished") for line in lines[bound:])
        machine.run("ip netns exec office ping -c 1 -w 60 10.5.0.50")
        assert service.show("NRestarts") == "0"
        assert "ordering cycle" not in machine.run("journalctl --boot --output cat _PID=1")
        assert [switch["database"] for switch in service.get("switches") if switch["name"] == "br0"] == ["connected"]
        service.logs("an address that this machine does not have yet", "--priority warning")
        assert {"network.target", "networking.service"} <= set(service.show("Before").split())
    finally:
        machine.attempt("""
            ifdown br0 || true
            systemctl disable --quiet --now office
            rm /etc/network/interfaces.d/br0 /etc/systemd/system/office.service
        """)

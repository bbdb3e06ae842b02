"""Each step that the manual takes under systemd, with the package's units."""

import pytest

from tests.guest.machine import until
from tests.guest.network import BRIDGE_SETTINGS
from tests.guest.service import CONFIG, CONFIG_FILE, UNDERLAY

AS_MCASTD = "setpriv --reuid mcastd --regid mcastd --clear-groups"
STATUS = "curl -sSf --unix-socket /run/mcastd/api.sock http://localhost/v1/status"

DHCP_ON_THE_BRIDGE = f"""
auto lan
allow-ovs lan
iface lan inet dhcp
    ovs_type OVSBridge
    ovs_ports uplink
    ovs_extra set bridge lan {BRIDGE_SETTINGS} -- set-controller lan tcp:127.0.0.1:6653

allow-lan uplink
iface uplink inet manual
    ovs_type OVSPort
    ovs_bridge lan
"""
# The outside network, which is there before the guest's own comes up.
DHCP_SERVER = """
[Unit]
DefaultDependencies=no
After=local-fs.target
Before=networking.service
[Service]
Type=forking
ExecStartPre=ip netns add office
ExecStartPre=ip link add uplink type veth peer name eth0 netns office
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
        systemctl disable --quiet --now mcastd.socket mcastd.service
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
    until(lambda: service.show("MainPID") not in ("0", process), "systemd has started another daemon")
    until(lambda: machine.succeeds(STATUS), "it answers")


def test_adopt_attaches_a_bridge_and_doctor_finds_no_error(machine, service):
    machine.run("ovs-vsctl add-br plain")
    try:
        machine.run("mcastctl adopt plain --revert-after 10m; mcastctl adopt plain --confirm")
        until(lambda: machine.succeeds("mcastctl doctor"), "doctor is content")
        assert [switch["connected"] for switch in service.get("switches") if switch["name"] == "plain"] == [True]
    finally:
        machine.run("ovs-vsctl del-br plain")


def test_the_group_may_use_mcastctl_and_others_may_not(machine, service):
    as_nobody = "setpriv --reuid nobody --regid nogroup"
    machine.run(f"{as_nobody} --groups mcastd mcastctl status")
    assert not machine.succeeds(f"{as_nobody} --clear-groups {STATUS}")


def test_the_service_keeps_its_access_to_the_database_and_gains_no_other(machine, service, net):
    host = net.host(net.bridge(), "10.0.0.1")

    def sees_tag(tag):
        machine.run(f"ovs-vsctl set port {host.name} tag={tag}")
        until(
            lambda: tag in [port["access"] for port in service.get("ports") if port["port"] == host.name],
            f"the daemon has read the tag {tag}",
        )

    sees_tag(10)
    for tag, command in enumerate(("restart openvswitch-switch", "restart ovsdb-server", "reload ovsdb-server"), 11):
        machine.run(f"systemctl {command}")
        sees_tag(tag)

    list_bridges = f"{AS_MCASTD} ovs-vsctl --timeout=60 list-br"
    assert not machine.succeeds(f"{AS_MCASTD} ovs-appctl version")
    assert not machine.succeeds("setpriv --reuid nobody --regid nogroup --clear-groups ovs-vsctl list-br")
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
    service.edit("mcastd.service", "[Service]\nLoadCredential=token:/etc/mcastd/token")
    machine.run("mcastd --check; systemctl start mcastd")


@pytest.mark.usefixtures("edits")
def test_the_socket_unit_is_enabled_beside_a_running_service_and_holds_its_sockets(machine, service, start_stream):
    viewer, first = start_stream()
    service.edit("mcastd.socket", "[Socket]\nListenStream=/run/mcastd/api.sock\nSocketGroup=mcastd")
    machine.run("systemctl enable --now mcastd.socket")
    until(lambda: service.show("ActiveState") == "active", "the service is back")
    service.has_recovered()
    service.logs("mcastd.socket and openflow.listen differ", "--priority warning")
    listeners = machine.run("ss -Hltnp 'sport = 6653'").splitlines()
    assert {(line.split()[3], '"systemd"' in line) for line in listeners} == {
        ("127.0.0.1:6653", True),
        (f"{UNDERLAY}:6653", False),
    }

    machine.run("systemctl restart mcastd")
    assert machine.run("stat --format '%a %G' /run/mcastd/api.sock") == "660 mcastd"
    service.has_recovered()
    viewer.receives()
    assert viewer.faults(since=first) == (0, 0)


def test_a_boot_with_dhcp_on_the_bridge(machine, service):
    machine.write("/etc/network/interfaces.d/lan", DHCP_ON_THE_BRIDGE)
    machine.write("/etc/systemd/system/office.service", DHCP_SERVER)
    machine.run("systemctl enable --quiet office")
    try:
        machine.reboot()
        assert "10.5.0.50/24" in machine.run("ip address show lan")
        # The lease came while the network was starting, and not at a later try.
        lines = machine.run("journalctl --boot --output cat --unit networking").splitlines()
        bound = next(index for index, line in enumerate(lines) if "bound to 10.5.0.50" in line)
        assert any(line.startswith("Finished") for line in lines[bound:])
        machine.run("ip netns exec office ping -c 1 -w 60 10.5.0.50")
        assert service.show("NRestarts") == "0"
        assert "ordering cycle" not in machine.run("journalctl --boot --output cat _PID=1")
        machine.run(f"{AS_MCASTD} ovs-vsctl br-exists lan")
    finally:
        machine.attempt("""
            ifdown lan || true
            systemctl disable --quiet --now office
            rm /etc/network/interfaces.d/lan /etc/systemd/system/office.service
        """)

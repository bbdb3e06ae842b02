"""`doctor` over switches in memory. tests/ovs/test_doctor.py runs its commands against real OVS."""

import shlex

import pytest

from mcastd.cli.render import render
from mcastd.diagnostics.doctor.report import doctor
from mcastd.lab import shapes
from mcastd.model.database import BridgeRow, ControllerRow, PortRow
from tests.support.world import World

QUERIER = 'membership.querier_address = "10.0.0.254"\n'
DATABASE = 'ovsdb.listen = ["0.0.0.0:6640"]\n'
OURS = ControllerRow("tcp:127.0.0.1:6653", is_connected=True, is_in_band=True)
OTHER = OURS._replace(target="tcp:10.0.0.9:6653")


def world_with(config=QUERIER + DATABASE, **settings):
    """s1 and s2 both have rows, and those of s1 have the settings."""
    world = World(shapes.from_links((1, 2)), config=config)
    for number in (1, 2):
        ports = {port.number: PortRow(world.queries.port_name(port)) for port in world.queries.ports(number)}
        bridge = BridgeRow(number, f"br{number}", ports, controllers=(OURS,))
        world.controller.on_bridge(bridge._replace(**settings) if number == 1 else bridge, world.now)
    world.run(10)
    return world


def report(world, peer_faults=None, bridge_faults=()):
    return world.carry_out(doctor(world.queries, peer_faults or {}, list(bridge_faults)))


def found(world, **faults):
    answer = report(world, **faults)
    summary = [(finding["check"], finding["severity"], finding["switch"]) for finding in answer["findings"]]
    assert answer["ok"] == all(severity != "error" for _, severity, _ in summary)
    return summary


def test_the_defaults_get_two_warnings_and_a_whole_set_up_none():
    assert found(World(shapes.ring(3))) == [("ovsdb", "warning", None), ("querier-address", "warning", None)]
    assert report(world_with()) == {"ok": True, "findings": []}


@pytest.mark.parametrize(
    ("controller", "has_in_band_manager", "is_found"),
    [
        (OURS, False, True),
        (OURS._replace(is_in_band=False), False, False),
        (OURS._replace(is_in_band=False), True, True),
        (OURS._replace(target="ptcp:6653", is_primary=False), False, False),
    ],
)
def test_in_band_control_counts_only_where_it_adds_flows(controller, has_in_band_manager, is_found):
    world = world_with(disables_in_band=False, controllers=(controller,), has_in_band_manager=has_in_band_manager)
    assert found(world) == ([("in-band", "error", "s1")] if is_found else [])


def test_a_databases_other_bridges_are_left_alone_unless_they_call():
    world = world_with()
    stranger = BridgeRow(7, "br-ex", {}, fail_mode="standalone", controllers=(OTHER,))
    world.controller.on_bridge(stranger, world.now)
    world.controller.on_bridge(BridgeRow(8, "old", {}, speaks_openflow13=False, controllers=(OURS,)), world.now)
    assert found(world) == [("protocols", "error", "old")]


def test_a_database_that_is_missing_lost_or_failing():
    assert found(world_with(switch=7, controllers=())) == [("ovsdb", "error", "s1")]
    assert found(world_with(is_current=False)) == [("ovsdb", "error", "s1")]
    faults = {"peer_faults": {"tcp:10.0.0.1:6640": "Connection refused"}, "bridge_faults": ["two have one ID"]}
    assert found(world_with(), **faults) == [("datapath-id", "error", None), ("ovsdb", "warning", None)]


@pytest.mark.parametrize(
    ("config", "controllers", "expected"),
    [
        ("", (OURS, OTHER), ("error", [OURS.target])),
        ("", (OURS, OTHER._replace(is_connected=False)), ("warning", [OURS.target])),
        ("", (OURS, OTHER._replace(target="ptcp:6634", is_primary=False)), None),
        ("", (OTHER,), None),  # through NAT
        ('openflow.listen = ["0.0.0.0:6653"]', (OURS, OTHER), ("error", ["THIS_DAEMON"])),
        ('cluster.etcd = ["http://a"]', (OURS._replace(role="master"), OTHER._replace(role="slave")), None),
        ('cluster.etcd = ["http://a"]', (OURS._replace(role="master"), OTHER), ("error", [OURS.target])),
    ],
)
def test_a_rival_is_told_from_a_standby_and_a_service_connection(config, controllers, expected):
    findings = report(world_with(QUERIER + DATABASE + config, controllers=controllers))["findings"]
    assert [finding["check"] for finding in findings] == (["rival-controller"] if expected else [])
    if expected:
        severity, kept = expected
        assert findings[0]["severity"] == severity
        assert shlex.split(findings[0]["fix"]) == ["ovs-vsctl", "set-controller", "br1", *kept]


def test_a_name_stays_one_word_of_a_command_and_text_on_a_terminal(capsys):
    name = "a b'; $(reboot) [red]\x1b[2J"
    answer = report(world_with(name=name, fail_mode="standalone"))
    assert shlex.split(answer["findings"][0]["fix"]) == ["ovs-vsctl", "set-fail-mode", name, "secure"]
    render("doctor", answer)
    printed = capsys.readouterr().out
    assert printed.startswith("error: fail-mode on s1\n")
    assert r"[red]\x1b[2J" in printed


def test_a_misspelt_name_is_a_warning_but_a_pattern_that_matches_nothing_yet_is_not():
    entries = """
        link = [{ between = ["s1", "s2"], weight = 2 }, { between = ["s1", "s22"], weight = 2 }]
        port = [{ name = "s1-h1", access = 5 }, { name = "vnet*", access = 5 }, { name = "s1-h11", access = 5 }]
        rule = [{ action = "deny", switch = "s2", port = "s2-h22" }]
    """
    world = world_with(QUERIER + DATABASE + entries)
    assert found(world) == [("name-unmatched", "warning", None)]
    assert report(world)["findings"][0]["message"] == (
        'Nothing in the fabric has matched the config\'s link[1] (s1 - s22), port[2] (name = "s1-h11"), '
        'rule[0] (switch = "s2", port = "s2-h22").'
    )

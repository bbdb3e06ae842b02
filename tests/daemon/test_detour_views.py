"""What users are told of detours, held against what the in-memory switches do."""

import networkx as nx
import pytest

from mcastd.api.server import RequestError
from mcastd.cli.render import render
from mcastd.diagnostics import targets
from mcastd.diagnostics.doctor.report import doctor
from mcastd.diagnostics.whatif import whatif
from mcastd.diagnostics.why.answer import why
from mcastd.views import lists
from mcastd.views.brief import brief_streams
from tests.daemon.test_detours import DETOUR, GROUP, MESH, RING, SQUARE, profile, viewers, viewers_if_cut, watching
from tests.support.world import World

TAILED_RING = nx.Graph([*RING.edges, (4, 7)])
ROUND_S2_S3 = {"link": "s2:s2-s3 - s3:s3-s2", "switches": ["s2", "s1", "s6", "s5", "s4", "s3"]}
DELAYS = "".join(f'[[link]]\nbetween = ["s{a}", "s{b}"]\ndelay = "1ms"\n' for a, b in SQUARE.edges())
DUCT = [(1, 2), (2, 3)]
IN_A_DUCT = "".join(f'[[link]]\nbetween = ["s{a}", "s{b}"]\nrisks = ["duct"]\n' for a, b in DUCT)


def risks(world, **query):
    return [row for row in lists.rows("risks", world.queries, world.now, query) if row]


def foretell(world, **target):
    return world.carry_out(whatif(world.queries, targets.find_or_plane(world.queries, target)))


def link(world, a, b):
    return next(row for row in world.view("links") if (row["a"], row["b"]) == (a, b))


def printed(capsys, name, value):
    capsys.readouterr()
    render(name, value)
    return capsys.readouterr().out


def run_with_packets(world, seconds):
    for _ in range(round(seconds * 10)):
        world.hosts["h1"].send(GROUP)
        world.run(0.1)


def with_a_plain_switch(config=""):
    world = World(SQUARE, config=config)
    world.switches[2].has_groups = False
    for switch in world.switches.values():
        switch.rules = {}
        switch.groups.clear()
    world.restart(config)
    return watching(SQUARE, ["h2"], world=world)


def without_room():
    config = profile('bandwidth = "600Mbps"\nprotection = "detour"') + profile("priority = 1", f"{GROUP}/32")
    world = watching(SQUARE, ["h2"], config, speed=1_000_000)
    world.hosts["h3"].join("239.1.1.2")
    world.hosts["h4"].send("239.1.1.2")
    world.run(1)
    return world


FABRICS = {
    "ring": (lambda: watching(RING, ["h3", "h4"]), {"no detour leads round a switch"}),
    "mesh": (lambda: watching(MESH, ["h4", "h6", "h8"], DETOUR), {"no detour leads round a switch"}),
    "tail": (lambda: watching(TAILED_RING, ["h3", "h7"]), {"no other path leads to s7"}),
    "off": (lambda: watching(RING, ["h3"], "[protection]\ndetours = false\n"), {"protection.detours is false"}),
    "none": (
        lambda: watching(RING, ["h3"], profile('protection = "none"')),
        {'a stream with protection = "none" takes no detours'},
    ),
    "dual": (
        lambda: watching(TAILED_RING, ["h3", "h7"], profile('protection = "dual"')),
        {"no other path leads to s7"},
    ),
    "duct": (
        lambda: watching(RING, ["h3", "h6"], IN_A_DUCT),
        {"has the same shared risk"},
    ),
    "slow": (
        lambda: watching(SQUARE, ["h3"], DELAYS + profile('max_delay = "2ms"')),
        {"is not known to be within max_delay"},
    ),
    "plain": (with_a_plain_switch, {"s2 has no detours, since it has no FAST_FAILOVER groups"}),
    "full": (without_room, {"the detour from s1:s1-s2 to s2 has too little free bandwidth"}),
}


@pytest.mark.parametrize("name", FABRICS)
def test_risks_without_a_daemon_are_what_the_switches_really_lose(name):
    build, reasons = FABRICS[name]
    world = build()
    sender = world.hosts["h1"]

    def reached_without(cables):
        ports = [world.port(place) for cable in cables for place in cable]
        for port in ports:
            port.carrier = False
        reached = set(sender.reach(sender.frame(GROUP)))
        for port in ports:
            port.carrier = True
        return reached

    failures = {
        f"s{a}:s{a}-s{b} - s{b}:s{b}-s{a}": [world.cable(a, b)]
        for a, b in (sorted((x[0], y[0])) for x, y in world.cables)
    }
    for number in set(world.switches) - {1}:
        failures[f"s{number}"] = [cable for cable in world.cables if number in (cable[0][0], cable[1][0])]
    if name == "duct":
        failures["duct"] = [world.cable(a, b) for a, b in DUCT]
    everyone = reached_without([])
    lost = {
        (failure, host)
        for failure, cables in failures.items()
        for host in everyone - reached_without(cables)
        if failure != host.replace("h", "s")
    }
    rows = [(row, s) for row in risks(world, no_daemon="true") for s in row["streams"] if s["group"] == GROUP]
    assert {(row["name"], receiver[-2:]) for row, stream in rows for receiver in stream["receivers"]} == lost
    told = " ".join(stream["reason"] for _, stream in rows)
    assert all(reason in told for reason in reasons)


def test_rows_that_a_daemon_would_mend_are_listed_only_on_request(capsys):
    world = watching(TAILED_RING, ["h3", "h7"], IN_A_DUCT)
    usual = risks(world)
    assert usual == risks(world, no_daemon="false")
    assert not any(row["no_daemon"] for row in usual)
    rows = risks(world, no_daemon="true")
    assert [row for row in rows if row["single_point"]] == [row for row in usual if row["single_point"]]
    assert "s2" in {row["name"] for row in rows if row["no_daemon"]} - {row["name"] for row in usual}
    assert {row["kind"] for row in risks(world, no_daemon="true", kind="switch")} == {"switch"}
    text = printed(capsys, "risks", rows)
    assert "needs the daemon" in text
    assert "If s2 fails, no detour leads round a switch." in text
    with pytest.raises(RequestError, match="no_daemon: expected true or false"):
        risks(world, no_daemon="yes")


def test_links_list_each_directions_detour(capsys):
    world = watching(TAILED_RING, ["h3"])
    row = link(world, "s2", "s3")
    assert row["detours"] == [ROUND_S2_S3["switches"], ROUND_S2_S3["switches"][::-1]]
    assert row["detour_ports"][0] == ["s2-s1", "s1-s6", "s6-s5", "s5-s4", "s4-s3"]
    assert link(world, "s4", "s7")["detours"] == [None, None]
    assert printed(capsys, "links", [row]).split()[-4:] == ["s1", "s6", "s5", "s4"]
    row = link(without_room(), "s1", "s2")
    assert row["detour_has_room"] == [False, True]
    assert "s4 s3 (lacks bandwidth) / s3 s4" in printed(capsys, "links", [row])


def test_a_switch_that_goes_without_is_named_with_the_reason(capsys):
    def findings():
        found = world.carry_out(doctor(world.queries, {}, []))["findings"]
        return [(each["switch"], each["severity"]) for each in found if each["check"] == "detours"]

    world = with_a_plain_switch()
    assert [row["takes_detours"] for row in world.view("switches")] == [True, False, True, True]
    assert "s2 has no detours, since it has no FAST_FAILOVER" in printed(capsys, "switches", world.view("switches"))
    assert findings() == [("s2", "warning")]
    world.reload("[protection]\ndetours = false\n")
    world.run(1)
    assert findings() == []


@pytest.mark.parametrize(
    ("protection", "outcome", "detours"),
    [("detour", "detour", [ROUND_S2_S3]), ("backup", "backup", [ROUND_S2_S3]), ("none", "repair", [])],
)
def test_whatif_foretells_the_detour_and_the_events_outcome(protection, outcome, detours, capsys):
    world = watching(RING, ["h3"], profile(f'protection = "{protection}"'))
    assert [stream["detours"] for stream in foretell(world, a="s2")["streams"]] == [[]]
    answer = foretell(world, a="s2", b="s3")
    assert [(stream["outcome"], stream["detours"]) for stream in answer["streams"]] == [(outcome, detours)]
    assert ("the detour s2 > s1 > s6" in printed(capsys, "whatif", answer)) == bool(detours)
    assert bool(viewers_if_cut(world, world.cable(2, 3))) == bool(detours)
    world.cut(world.cable(2, 3))
    world.run(1)
    (event,) = (event for event in world.view("events") if event["kind"] == "failover")
    assert event["streams"][0]["outcome"] == outcome


def test_a_stream_on_its_detour_is_not_called_broken(capsys):
    world = watching(RING, ["h2", "h3"], DETOUR)
    run_with_packets(world, 2)
    world.channels[5].stalled = True  # so the new tree is not confirmed
    world.cut(world.cable(2, 3))
    run_with_packets(world, 2)

    def ask(host):
        asking = why(world.queries, {"host": host, "group": GROUP}, lambda: world.now)
        return world.carry_out(asking, lambda: world.hosts["h1"].send(GROUP))

    answer = ask("s3:s3-h3")
    assert (answer["receiving"], answer["detours"]) == (True, [ROUND_S2_S3])
    assert "It takes the detour s2 > s1 > s6 > s5 > s4 > s3, since s2:s2-s3 - s3:s3-s2 is down." in answer["reason"]
    assert ask("s2:s2-h2")["detours"] == []
    (stream,) = world.view("streams")
    assert (stream["state"], stream["health"], stream["detours"]) == ("forwarding", "ok", [ROUND_S2_S3])
    assert "it takes the detour s2 > s1" in printed(capsys, "streams", [stream])
    assert [alarm["kind"] for alarm in world.view("alarms")] == ["link-down"]
    assert viewers(world) == {"h2", "h3"}
    world.channels[5].stalled = False
    run_with_packets(world, 2)
    assert world.view("streams")[0]["detours"] == []


def test_detours_are_the_coverage_of_a_stream_that_asks_only_for_them(capsys):
    world = watching(RING, ["h3"], DETOUR + IN_A_DUCT)
    (stream,) = world.view("streams")
    assert {kind: count["covered"] for kind, count in stream["coverage"].items()} == {
        "links": 2,
        "shared": 0,
        "switches": 0,
    }
    assert "detours cover 2 of 2 avoidable links" in printed(capsys, "streams", [stream])
    assert [row["unprotected"] for row in brief_streams(world.queries, {}) if row] == [False]
    assert {row["name"] for row in risks(world)} == {"s2", "duct"}


def test_a_missing_detour_raises_unprotected_only_where_there_is_a_way_round():
    def messages(world):
        world.run(16)
        return [alarm["message"] for alarm in world.view("alarms") if alarm["kind"] == "unprotected"]

    assert messages(watching(TAILED_RING, ["h7"], DETOUR)) == []
    assert messages(with_a_plain_switch()) == []  # it has a backup
    world = with_a_plain_switch(DETOUR)
    (message,) = messages(world)
    assert "lacks a detour: s2 has no detours" in message
    assert [row["unprotected"] for row in brief_streams(world.queries, {}) if row] == [True]

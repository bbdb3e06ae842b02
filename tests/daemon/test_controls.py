"""SSM, fast leave, static joins, rules and limits."""

import pytest

from mcastd.api.server import RequestError
from mcastd.lab import shapes
from tests.support import packets
from tests.support.packets import ALLOW, TO_EX, TO_IN
from tests.support.reports import V4, arriving, build, emit, port, port_row, records, send, sources, tell
from tests.support.world import World


def test_in_the_ssm_range_only_named_sources_count(ip):
    world = build()
    send(world, ip, "ab", ip.ssm)
    tell(world, ip, TO_EX, group=ip.ssm)
    emit(world, packets.old_report(0x16, ip.ssm))
    assert (world.view("members"), port_row(world)["ignored"]) == ([], {"any-source join in the SSM range": 2})
    tell(world, ip, ALLOW, "a", group=ip.ssm)
    emit(world, packets.old_report(0x17, ip.ssm))
    world.run(5)
    assert arriving(world, ip, "ab", ip.ssm) == "a"


def test_ssm_mapping_gives_an_old_host_its_sources(ip):
    world = build(f'[[ssm_map]]\ngroups = ["{ip.ssm}"]\nsources = ["{sources(ip, "b")[0]}"]')
    send(world, ip, "ab", ip.ssm)
    emit(world, packets.old_report(0x16, ip.ssm))
    assert arriving(world, ip, "ab", ip.ssm) == "b"
    emit(world, packets.old_report(0x17, ip.ssm))
    world.run(2.01)
    assert arriving(world, ip, "ab", ip.ssm) == ""


def test_fast_leave_waits_for_the_last_host_and_only_on_its_port(ip):
    world = build(port("fast_leave = true"))
    send(world, ip)
    for at in ("h2", "h3"):
        for kind, host, still in [(TO_EX, 1, "a"), (TO_EX, 2, "a"), (TO_IN, 1, "a"), (TO_IN, 2, "a" * (at == "h3"))]:
            tell(world, ip, kind, host=host, at=at)
            assert arriving(world, ip, at=at) == still


@pytest.mark.parametrize("why", ["an old host", "no address", "LLDP of a switch", "LLDP of a host"])
def test_fast_leave_falls_back_to_queries_where_hosts_cannot_be_tracked(ip, why):
    world = build("membership.fast_leave = true")
    send(world, ip)
    if why == "an old host":
        emit(world, packets.old_report(0x16, ip.group))
    elif why == "no address":
        tell(world, ip, TO_EX, host=0)
    else:
        lldp = bytes.fromhex("0202 0761 0402 0731 0602 0078 0e04 0094") + (b"\0\x04" if "switch" in why else b"\0\x80")
        emit(world, packets.ethernet(bytes.fromhex("0180c200000e"), eth_type=0x88CC, payload=lldp))
    tell(world, ip, TO_EX)
    tell(world, ip, TO_IN)
    assert arriving(world, ip) == "a" * (why != "LLDP of a host")
    world.run(2.01)
    assert arriving(world, ip) == ""


def test_static_joins_of_a_group_a_source_and_a_prefix(ip):
    prefix = "239.0.0.0/8" if ip is V4 else "ff05::/16"
    static = f'static = [{{ group = "{ip.group}" }}, {{ group = "{ip.ssm}", source = "{sources(ip, "b")[0]}" }}]'
    world = build(port(static) + port(f'static = [{{ group = "{prefix}" }}]\nrouter = false', "s3-h3"))
    for group in (ip.group, ip.ssm, ip.other(5)):
        send(world, ip, "ab", group)
    tell(world, ip, TO_IN)
    world.cut([world.hosts["h2"].place])
    world.mend([world.hosts["h2"].place])
    world.run(600)
    got = [arriving(world, ip, "ab", group, at) for at in ("h2", "h3") for group in (ip.group, ip.ssm, ip.other(5))]
    assert got == ["ab", "b", "", "ab", "", "ab"]
    assert {(row["group"], row["static"]) for row in world.view("members")} == {
        (g, True) for g in (ip.group, ip.ssm, prefix)
    }


def test_joins_through_the_api_are_reported_upstream_and_leave_hosts_alone(ip):
    world = build(port("router = true", "s3-h3"))
    request = {"switch": "s2", "port": "s2-h2", "group": ip.group}
    send(world, ip, "ab")
    assert [world.join(request) for _ in range(2)] == [True, False]
    tell(world, ip, ALLOW, "a")
    assert (arriving(world, ip, "ab"), len(world.view("members")), records(world, ip)[0][0]) == ("ab", 1, TO_EX)
    world.leave(request)
    world.drain()
    assert arriving(world, ip, "ab") == "a"
    with pytest.raises(RequestError, match="no such join"):
        world.leave(request)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"switch": "s9"}, 'no switch "s9"'),
        ({"port": "eth7"}, 'no port "eth7"'),
        ({"port": "s2-s1"}, "is a fabric port"),
        ({"group": "10.0.0.1"}, "not within 224.0.0.0/4"),
        ({"group": "224.0.0.251"}, "is flooded"),
        ({"group": "232.1.1.1"}, "must name a source"),
        ({"source": "fd00::1"}, "different IP versions"),
        ({"vlan": 7}, "does not carry VLAN 7"),
        ({"vlan": 4095}, "from 1 to 4094"),
        ({"grop": 1}, 'did you mean "group"'),
    ],
)
def test_a_bad_request_names_its_fault(change, message):
    world = build(port("access = 100"))
    with pytest.raises(RequestError, match=message):
        world.join({"switch": "s2", "port": "s2-h2", "group": "239.1.1.1"} | change)


def test_rules_say_who_may_send_and_receive(ip, logs):
    rules = f"""
        [[rule]]\naction = "allow"\nto = "send"\nhosts = ["{sources(ip, "a")[0]}"]\nswitch = "s1"
        [[rule]]\naction = "deny"\nto = "send"
        [[rule]]\naction = "deny"\ngroups = ["{ip.group}"]\nport = "s3-*"
        """
    world = build(port("router = true", "s3-h3") + rules)
    for at in ("h2", "h3"):
        tell(world, ip, TO_EX, at=at)
    send(world, ip, "ab")
    assert [arriving(world, ip, "ab", at=at) for at in ("h2", "h3")] == ["a", ""]
    world.hosts["h1"].send(ip.group, source=sources(ip, "b")[0])
    assert (world.switches[1].outbox, len(world.hosts["h2"].received)) == ([], 1)
    assert [(line["port"], line["reason"]) for line in logs if "refused" in line["event"]] == [
        ("s3:s3-h3", "a rule denies the join"),
        ("s1:s1-h1", "a rule denies the stream"),
    ]


@pytest.mark.parametrize(
    ("config", "reason"),
    [
        ("membership.max_groups_per_port = 2", "too many groups on one port"),
        (port("max_groups = 2"), "too many groups on one port"),
        ("membership.max_groups = 2", "too many groups in all"),
        (port("max_sources = 2"), "too many sources in a port's filters"),
        ("membership.max_sources = 2", "too many sources in all filters"),
    ],
)
def test_a_limit_refuses_the_newcomer_says_so_once_and_frees_its_room(ip, logs, config, reason):
    world = build(config)
    viewer, flooded = world.hosts["h2"], ["239.255.255.250", "224.0.1.129", "224.0.0.251", "ff02::fb", "ff05::c"]
    for group in flooded:
        viewer.join(group)
    for number in (1, 2, 3):
        viewer.join(ip.other(number), include=sources(ip, "a"))
        world.drain()
    world.run(400)
    assert [row["group"] for row in world.view("members")] == [ip.other(1), ip.other(2)]
    assert [line["reason"] for line in logs if line["event"] == "join refused"] == [reason]
    viewer.leave(ip.other(1))
    world.run(2.1)
    assert [row["group"] for row in world.view("members")] == [ip.other(2), ip.other(3)]


def test_the_defaults_allow_4096_groups_on_a_port():
    world = World(shapes.from_links((1, 2)), config="improve.enabled = false")
    groups = [f"239.1.{number >> 8}.{number & 255}" for number in range(4097)]
    for start in range(0, len(groups), 150):
        emit(world, packets.v3_report(*((TO_EX, group, ()) for group in groups[start : start + 150])))
    assert (port_row(world)["groups"], port_row(world)["ignored"]) == (4096, {"too many groups on one port": 1})


def test_a_port_that_never_stops_reporting_is_slowed_down_in_the_daemon():
    world, report = build(), packets.v3_report(*((TO_IN, f"239.9.0.{number}", ()) for number in range(180)))
    for _ in range(200):
        emit(world, report)
    dropped = port_row(world)["ignored"]["too many reports on one port"]
    tell(world, V4, TO_EX, at="h3")
    world.run(1)
    tell(world, V4, TO_EX)
    assert (dropped > 50, len(world.view("members"))) == (True, 2)


def test_igmp_of_an_unknown_type_is_flooded():
    world, frame = build(), packets.igmp(bytes.fromhex("3000 0000 0000 0000"), "224.0.0.106").ljust(60, b"\0")
    emit(world, frame)
    assert [host.received for host in world.hosts.values()] == [[frame], [], [frame]]


def test_a_source_that_is_refused_does_not_cost_those_that_run(ip):
    world = build(port("max_sources = 1"))
    send(world, ip, "ab")
    for letters in ("b", "ab"):
        world.hosts["h2"].join(ip.group, include=sources(ip, letters))
        world.drain()
    world.run(600)
    assert arriving(world, ip, "ab") == "b"


def test_a_mapped_version_1_host_is_not_cut_off_by_anothers_leave():
    world = build(f'[[ssm_map]]\ngroups = ["{V4.ssm}"]\nsources = ["{sources(V4, "a")[0]}"]')
    send(world, V4, "a", V4.ssm)
    for kind in (0x12, 0x16, 0x17):
        emit(world, packets.old_report(kind, V4.ssm))
    world.run(5)
    assert arriving(world, V4, "a", V4.ssm) == "a"


def test_a_host_that_a_rule_denies_gains_nothing_by_posing_as_a_router(ip):
    world = build(f'[[rule]]\naction = "deny"\nto = "receive"\nhosts = ["{ip.neighbours}7"]')
    send(world, ip)
    for at, host in (("h2", "7"), ("h3", "8")):
        emit(world, packets.query(ip.neighbours + host), at)
    assert [arriving(world, ip, at=at) for at in ("h2", "h3")] == ["", "a"]

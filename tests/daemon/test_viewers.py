"""Who is watching. Hosts share h2's port, are known by a number, and answer no query unless a test has them do so."""

from datetime import datetime

import pytest

from mcastd.api.server import RequestError
from mcastd.diagnostics.why.answer import why
from mcastd.membership import router
from mcastd.model.addresses import parse_address
from mcastd.model.ports import Port
from mcastd.model.streams import Stream
from mcastd.views import lists
from tests.daemon.test_parts import hypervisors
from tests.support import packets
from tests.support.packets import ALLOW, BLOCK, IS_EX, IS_IN, TO_EX, TO_IN
from tests.support.reports import V4, arriving, build, emit, port, send, sources

V2_REPORT, V2_LEAVE = 0x16, 0x17


def mac(host):
    return bytes([2, 0, 0, 0, 1, host])


def report(world, ip, host, kind=TO_EX, letters="", group=None):
    record = kind, group or ip.group, sources(ip, letters)
    emit(world, packets.v3_report(record, source=f"{ip.neighbours}{host}", mac=mac(host)))


def old_report(world, ip, host, kind=V2_REPORT):
    emit(world, packets.old_report(kind, ip.group, source=f"{ip.neighbours}{host}", mac=mac(host)))


def running(ip, config="", letters="a"):
    world = build(config)
    send(world, ip, letters)
    world.run(2)
    return world


def listed(world, name, **query):
    return list(filter(None, lists.rows(name, world.queries, world.now, query)))


def watching(world, ip):
    """The numbers of the hosts that are listed for each source."""
    letters = dict(zip(sources(ip, "abc"), "abc", strict=True))
    return {
        letters[row["source"]]: [int(host["address"].removeprefix(ip.neighbours)) for host in row["hosts"]]
        for row in listed(world, "viewers")
    }


def story(world, ip):
    return [
        (event["kind"], event["host"] and int(event["host"].removeprefix(ip.neighbours)), event.get("cause"))
        for event in listed(world, "events", viewers="true")
    ]


def ask(world, ip, host, group=None, letters="a", **more):
    def keep_sending():
        for source in sources(ip, letters):
            world.hosts["h1"].send(ip.group, source=source)

    question = {"host": f"{ip.hosts}{host}", "group": group or ip.group, **more}
    return world.carry_out(why(world.queries, question, lambda: world.now), keep_sending)


def test_each_stream_lists_the_hosts_whose_own_filters_admit_it_and_since_when(ip):
    world = running(ip, letters="abc")
    report(world, ip, 11, ALLOW, "a")
    world.run(30)
    report(world, ip, 12, TO_EX, "b")
    report(world, ip, 13, ALLOW, "ab")
    report(world, ip, 11, IS_IN, "a")
    assert watching(world, ip) == {"a": [11, 12, 13], "b": [13], "c": [12]}
    (row,) = listed(world, "viewers", source=sources(ip, "a")[0])
    assert (row["switch"], row["port"], row["via"], row["hidden_by"]) == ("s2", "s2-h2", ["report"], None)
    first, second, _ = row["hosts"]
    assert (second["mac"], second["mode"], second["sources"]) == ("02:00:00:00:01:0c", "exclude", sources(ip, "b"))
    assert first["since"] == row["since"]
    assert (datetime.fromisoformat(second["since"]) - datetime.fromisoformat(first["since"])).seconds == 30
    (in_stream,) = listed(world, "streams", source=sources(ip, "a")[0])[0]["egresses"][0]["viewers"]
    assert in_stream.items() <= row.items()
    assert [row["source"] for row in listed(world, "viewers", host=f"{ip.neighbours}12")] == sources(ip, "ac")


def test_a_host_goes_at_once_with_its_leave_and_a_silent_one_when_its_time_is_up(ip):
    world = running(ip)
    for host in (11, 12, 13):
        report(world, ip, host)
    report(world, ip, 11, TO_IN)
    report(world, ip, 11, TO_IN)
    assert watching(world, ip) == {"a": [12, 13]}
    report(world, ip, 13, IS_EX)
    world.run(200)
    report(world, ip, 13, IS_EX)
    assert watching(world, ip) == {"a": [12, 13]}
    world.run(61)
    assert watching(world, ip) == {"a": [13]}
    assert story(world, ip)[3:] == [("viewer-left", 11, "left"), ("viewer-left", 12, "timed-out")]


def test_a_lost_block_or_change_of_mode_is_made_good_by_the_hosts_later_answers(ip):
    world = running(ip, letters="ab")
    report(world, ip, 11, ALLOW, "ab")
    report(world, ip, 12, TO_EX)
    for _ in range(3):
        world.run(100)
        report(world, ip, 11, IS_IN, "a")
        report(world, ip, 12, IS_IN, "b")
    assert watching(world, ip) == {"a": [11], "b": [12]}
    assert story(world, ip)[2:] == [("viewer-changed", 11, None), ("viewer-changed", 12, None)]
    report(world, ip, 11, BLOCK, "a")
    assert story(world, ip)[-1] == ("viewer-left", 11, "left")


def test_old_hosts_are_not_guessed_at(ip):
    world = running(ip)
    old_report(world, ip, 11)
    old_report(world, ip, 12)
    (row,) = listed(world, "viewers")
    assert (row["hosts"], row["hidden_by"], row["last_reporter"]) == ([], "old-version", f"{ip.neighbours}12")
    old_report(world, ip, 12, V2_LEAVE)
    assert listed(world, "viewers")[0]["last_reporter"] is None
    old_report(world, ip, 11)
    world.run(3)
    assert story(world, ip) == [("viewer-joined", 11, None)]
    old_report(world, ip, 11, V2_LEAVE)
    world.run(3)
    old_report(world, ip, 13)
    world.run(261)
    assert story(world, ip)[1:] == [
        ("viewer-left", 11, "left"),
        ("viewer-joined", 13, None),
        ("viewer-left", None, "timed-out"),
    ]


def test_a_host_that_falls_back_to_an_old_version_joins_once_and_leaves_once(ip):
    world = running(ip)
    report(world, ip, 11)
    old_report(world, ip, 11)
    assert watching(world, ip) == {"a": []}
    old_report(world, ip, 11, V2_LEAVE)
    world.run(3)
    assert story(world, ip) == [("viewer-joined", 11, None), ("viewer-left", 11, "left")]


@pytest.mark.parametrize("reason", ["static", "router"])
def test_a_port_that_needs_no_report_says_so(ip, reason):
    world = running(ip, port("router = true" if reason == "router" else f'static = [{{group = "{ip.group}"}}]'))
    (row,) = listed(world, "viewers")
    assert (row["via"], row["hosts"], row["hidden_by"]) == ([reason], [], reason)
    report(world, ip, 12, group=ip.other(2))
    assert ask(world, ip, 12)["cause"] == "receiving"


def test_a_report_with_no_address_is_no_host(ip):
    world = running(ip)
    emit(world, packets.v3_report((TO_EX, ip.group, []), source=ip.nobody))
    report(world, ip, 11)
    assert (watching(world, ip), listed(world, "viewers")[0]["hidden_by"]) == ({"a": [11]}, "no-address")


def test_a_switch_behind_the_port_may_hide_hosts():
    world = running(V4)
    chassis, port_id, lifetime, end = "020704020000000999", "04020531", "06020078", "0000"
    lldp = bytes.fromhex(chassis + port_id + lifetime + end)
    emit(world, packets.ethernet(bytes.fromhex("0180c200000e"), eth_type=0x88CC, payload=lldp))
    report(world, V4, 11)
    assert (watching(world, V4), listed(world, "viewers")[0]["hidden_by"]) == ({"a": [11]}, "switch")


def test_another_parts_hosts_are_listed_at_their_own_ports():
    world, _ = hypervisors()
    world.run(2)
    rows = listed(world, "viewers", source="10.0.0.1")
    assert {row["port"]: (row["hidden_by"], [host["address"] for host in row["hosts"]]) for row in rows} == {
        "up1": ("peer", []),
        "s2-h2": (None, ["10.0.0.2"]),
        "s3-h3": (None, ["10.0.0.3"]),
    }


def test_just_after_a_restart_it_is_not_known_who_has_not_joined(ip):
    world = running(ip)
    report(world, ip, 11)
    world.settle()
    world.restart(settle=False)
    world.run(0.5)
    (row,) = listed(world, "viewers")
    assert (row["via"], row["hosts"], row["hidden_by"]) == (["provisional"], [], "not-yet-known")
    report(world, ip, 11, IS_EX)

    def has_joined(host):
        stream = Stream(None, parse_address(sources(ip, "a")[0]), parse_address(ip.group))
        address = parse_address(f"{ip.neighbours}{host}")
        return world.queries.members.host_has_joined(Port(*world.hosts["h2"].place), stream, address, world.now)

    assert (has_joined(11), has_joined(12)) == (True, None)
    world.run(3)
    assert (has_joined(11), has_joined(12)) == (True, False)


def test_hosts_outlast_a_lost_control_connection_as_their_member_does(ip):
    world = running(ip)
    report(world, ip, 11)
    world.disconnect(2)
    world.run(400)
    world.connect(2)
    world.settle()
    assert watching(world, ip) == {"a": [11]}
    assert story(world, ip) == [("viewer-joined", 11, None)]


@pytest.mark.parametrize(("limit", "most"), [(None, 256), ("_MAX_TRACKED_ON_A_PORT", 5), ("_MAX_TRACKED", 5)])
def test_past_a_limit_hosts_go_unlisted_but_are_served_and_room_comes_back(monkeypatch, limit, most):
    if limit:
        monkeypatch.setattr(router, limit, most)
    world = running(V4)
    for _ in range(2):
        for number in range(most + 1):
            emit(world, packets.v3_report((TO_EX, V4.group, []), source=f"10.1.{number // 200}.{number % 200}"))
        (row,) = listed(world, "viewers")
        assert (len(row["hosts"]), row["hidden_by"], arriving(world, V4)) == (most, "too-many", "a")
        world.run(261)


@pytest.mark.parametrize("cause", ["port-down", "port-gone", "moved", "config", "limit"])
def test_a_leave_says_why(cause):
    world = running(V4)
    other = world.add_port(3, "vnet")
    report(world, V4, 12, group=V4.other(2))
    world.run(1)
    host = world.hosts["h2"]
    host.join(V4.group)
    world.settle()
    match cause:
        case "port-down":
            world.set_ports([host.place], carrier=False)
        case "port-gone":
            world.delete_port(host.place)
        case "moved":
            host.place = other
            host.emit(packets.rarp(host.mac))
        case "config":
            world.reload(f'[[rule]]\naction = "deny"\nto = "receive"\ngroups = ["{V4.group}"]')
        case "limit":
            world.reload(port("max_groups = 1"))
    world.settle()
    (leave,) = listed(world, "events", kind="viewer-left", group=V4.group)
    fields = [leave[key] for key in ("switch", "port", "host", "vlan", "cause")]
    assert fields == ["s2", "s2-h2", "10.0.0.2", None, cause]


def test_a_storm_of_joins_leaves_the_other_events_and_their_ids_alone():
    world = running(V4, port("max_groups = 20000"))
    world.hosts["h3"].join(V4.group)
    world.settle()
    world.cut(world.cable(1, 3))
    world.settle()
    for block in range(105):
        records = [(TO_EX, f"239.2.{block}.{number}", []) for number in range(100)]
        emit(world, packets.v3_report(*records, source="10.0.0.11"))
    world.mend(world.cable(1, 3))
    world.settle()
    for events in (listed(world, "events"), listed(world, "events", kind="*")):
        assert [event["id"] for event in events] == list(range(1, len(events) + 1))
        assert "failover" in {event["kind"] for event in events}
        assert not any(event["kind"].startswith("viewer") for event in events)
    assert [event["id"] for event in listed(world, "events", kind="viewer-*")] == list(range(502, 10502))


def test_flooded_groups_make_no_events():
    world = running(V4)
    emit(world, packets.v3_report((TO_EX, "ff02::1:ff00:2", []), source="fe80::2"))
    world.set_ports([world.hosts["h2"].place], carrier=False)
    world.settle()
    assert story(world, V4) == []


@pytest.mark.parametrize("query", [{"viewers": "yes"}, {"viewers": "true", "kind": "failover"}, {"host": "h2"}])
def test_a_bad_request_for_joins_is_refused(query):
    with pytest.raises(RequestError) as refusal:
        listed(build(), "events", **query)
    assert refusal.value.status == 400


def test_why_knows_a_host_from_its_neighbour_on_the_port(ip):
    world = running(ip, letters="ab")
    report(world, ip, 11, ALLOW, "a")
    report(world, ip, 12, group=ip.other(2))
    report(world, ip, 13, ALLOW, "c")
    report(world, ip, 14, ALLOW, "b")
    answers = {host: ask(world, ip, host, letters="ab") for host in (11, 12, 13, 14)}
    assert [answer["cause"] for answer in answers.values()] == ["receiving", "no-join", "filtered", "receiving"]
    assert [answers[host]["source"]["source"] for host in (11, 14)] == sources(ip, "ab")
    assert not answers[12]["receiving"]
    assert answers[12]["reason"].startswith("s2:s2-h2 gets ")
    assert f"but {ip.hosts}12 has not asked for it" in answers[12]["reason"]
    assert f"takes only {sources(ip, 'c')[0]}" in answers[13]["reason"]
    # Nothing is sent to the group of host 12.
    assert [ask(world, ip, host, ip.other(2))["cause"] for host in (11, 12)] == ["no-join", "no-source"]


def test_why_says_only_that_the_port_has_joined_where_hosts_are_old(ip):
    world = build()
    world.run(2)
    old_report(world, ip, 11)
    report(world, ip, 12, group=ip.other(2))
    assert "s2:s2-h2, whose hosts can't be told apart, has joined" in ask(world, ip, 12, letters="")["reason"]
    assert f"{ip.hosts}11 on s2:s2-h2 has joined" in ask(world, ip, 11, letters="")["reason"]
    send(world, ip)
    reason = ask(world, ip, 12)["reason"]
    assert reason.startswith("s2:s2-h2 is getting")
    assert "its hosts can't be told apart" in reason
    assert ask(world, ip, 11)["reason"].startswith(f"{ip.hosts}11 on s2:s2-h2 is getting")


def test_why_finds_an_ipv6_hosts_reports_by_its_mac_address():
    world = build()
    emit(world, packets.udp("fd00::abcd", "ff05::9", mac=mac(11)))
    emit(world, packets.v3_report((TO_EX, "ff05::1:1", []), source="fe80::11", mac=mac(11)))
    world.hosts["h1"].send("ff05::1:1")
    world.run(2)
    question = why(world.queries, {"host": "fd00::abcd", "group": "ff05::1:1"}, lambda: world.now)
    answer = world.carry_out(question, lambda: world.hosts["h1"].send("ff05::1:1"))
    assert answer["reason"].startswith("fd00::abcd on s2:s2-h2 is getting")

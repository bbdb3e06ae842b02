"""Other queriers, and routers."""

import pytest

from tests.support import packets
from tests.support.packets import ALLOW, BLOCK, IS_EX, IS_IN, TO_EX, TO_IN
from tests.support.reports import V4, arriving, build, emit, heard, port, port_row, records, send, sources, tell


def test_a_lower_querier_silences_one_port_until_it_stops(ip):
    world = build(f'membership.{ip.querier_key} = "{ip.neighbours}50"\nmembership.query_interval = "4s"')
    for loser in (ip.neighbours + "60", ip.nobody):
        emit(world, packets.query(loser))
    assert all(querier["ours"] for querier in port_row(world)["queriers"])
    emit(world, packets.query(ip.neighbours + "40", interval=10))
    heard(world, ip, "query"), heard(world, ip, "query", "h3")
    world.run(20.9)
    assert (heard(world, ip, "query"), len(heard(world, ip, "query", "h3")) >= 5) == ([], True)
    assert {"vlan": None, "protocol": ip.protocol, "address": ip.neighbours + "40", "ours": False} in port_row(world)[
        "queriers"
    ]
    world.run(0.2)
    assert {query.source for query in heard(world, ip, "query")} == {ip.neighbours + "50"}


@pytest.mark.parametrize(("suppress", "stays"), [(False, ""), (True, "a")])
def test_a_non_querier_leaves_the_asking_to_the_querier(ip, suppress, stays):
    world = build(port("router = false"))
    send(world, ip)
    emit(world, packets.query(ip.neighbours + "40"))
    tell(world, ip, TO_EX)
    heard(world, ip, "query")
    tell(world, ip, TO_IN)
    world.run(5)
    assert (arriving(world, ip), heard(world, ip, "query")) == ("a", [])
    emit(world, packets.query(ip.neighbours + "40", ip.group, suppress=suppress))
    world.run(2.01)
    assert arriving(world, ip) == stays


def test_each_vlan_has_its_own_querier_address_and_election(ip):
    world = build(f'[[vlan]]\nid = 100\n{ip.querier_key} = "{ip.neighbours}2"\n[[vlan]]\nid = 200')
    assert {q.vlan: q.source == ip.neighbours + "2" for q in heard(world, ip, "query")} == {
        None: False,
        100: True,
        200: False,
    }
    for vlan in (100, 200):
        emit(world, packets.query(ip.neighbours + "9", vlan=vlan))
    world.run(40)
    assert {query.vlan for query in heard(world, ip, "query")} == {None, 100}


def test_a_port_can_be_held_to_an_older_version(ip):
    world = build(port("igmp_version = 2\nmld_version = 1") + port("igmp_version = 1", "s3-h3"))
    versions = [{query.version for query in heard(world, ip, "query", at)} for at in ("h1", "h2", "h3")]
    assert versions == [{3}, {2}, {1 if ip is V4 else 3}]


@pytest.mark.parametrize("sign", ["query", "hello", "config"])
def test_a_router_gets_every_stream_once_and_hears_of_every_member(ip, sign):
    world = build(port("router = true", "s3-h3") * (sign == "config"))
    send(world, ip)
    tell(world, ip, ALLOW, "b", group=ip.other(2))
    if sign != "config":
        emit(world, (packets.query if sign == "query" else packets.pim_hello)(ip.neighbours + "1"), "h3")
    world.run(2)
    assert (arriving(world, ip, at="h3"), port_row(world, "s3-h3")["router"]) == ("a", True)
    assert records(world, ip) == [(ALLOW, ip.other(2), tuple(sources(ip, "b")))] * 2
    send(world, ip, "b", group=ip.other(2), sender="h3")
    assert world.viewers(world.hosts["h3"], ip.other(2), source=sources(ip, "b")[0]) == {"h2"}
    assert heard(world, ip, "report", "h1") == []
    world.run(256)
    assert arriving(world, ip, at="h3") == "a" * (sign == "config")


def test_a_router_can_say_goodbye_and_a_port_can_refuse_routers(ip):
    world = build(port("router = false"))
    send(world, ip)
    for at in ("h2", "h3"):
        emit(world, packets.pim_hello(ip.neighbours + "1"), at)
    assert [arriving(world, ip, at=at) for at in ("h2", "h3")] == ["", "a"]
    assert [len(host.received) for host in world.hosts.values()] == [2, 1, 1]
    emit(world, packets.pim_hello(ip.neighbours + "1", holdtime=0), "h3")
    assert arriving(world, ip, at="h3") == ""


def test_a_router_hears_the_combined_membership_but_not_its_own(ip):
    world, group = build(port("router = true", "s3-h3")), ip.group
    a, b = sources(ip, "ab")

    def after(*what, **where):
        tell(world, ip, *what, **where)
        world.run(3)
        return records(world, ip)

    assert after(TO_EX, group=ip.other(7), at="h3") == []
    assert after(TO_EX, "ab") == [(TO_EX, group, (a, b))] * 2
    assert after(ALLOW, "a", at="h1") == [(ALLOW, group, (a,))] * 2
    for query, answer in [
        ((), (IS_EX, group, (b,))),
        ((group,), (IS_EX, group, (b,))),
        ((group, [a, b]), (IS_IN, group, (a,))),
    ]:
        emit(world, packets.query(ip.neighbours + "1", *query), "h3")
        assert records(world, ip) == [answer]
    assert after(TO_IN) == [(TO_IN, group, (a,))] * 2
    assert after(BLOCK, "a", at="h1") == [(BLOCK, group, (a,))] * 2


def test_an_old_router_gets_old_reports_and_leaves(ip):
    world = build()
    tell(world, ip, TO_EX)
    tell(world, ip, ALLOW, "a", group=ip.ssm)
    emit(world, packets.query(ip.neighbours + "1", old=True), "h3")
    world.run(2)
    tell(world, ip, TO_IN)
    world.run(4)
    said = [(m.kind, m.version, m.group) for m in heard(world, ip, ("report", "leave"), "h3")]
    assert said == [("report", 2, ip.group)] * 2 + [("leave", 2, ip.group)] * 2


def test_a_router_that_lost_the_election_is_still_kept_informed(ip):
    world = build(f'membership.{ip.querier_key} = "{ip.neighbours}1"\n' + port("router = true", "s3-h3"))
    world.hosts["h2"].join(ip.group)
    world.run(40)
    records(world, ip)
    world.run(250)
    assert records(world, ip) == [(IS_EX, ip.group, ())] * 2


def test_flooded_groups_are_reported_too_since_a_switch_upstream_may_hold_them_back():
    world = build("membership.max_groups_per_port = 0\n" + port("router = true", "s3-h3"))
    wanted = {"224.0.1.129", "239.255.255.250", "ff02::1:ff00:2", "ff02::fb"}
    for group in [*wanted, "224.0.0.251", "ff02::1"]:
        world.hosts["h2"].join(group)
    world.run(1)
    assert {group for message in world.hosts["h3"].heard for _, group, _ in message.records} == wanted
    assert (world.view("members"), world.view("status")["ignored"]) == ([], {})


def test_viewers_behind_one_querier_are_reported_to_another(ip):
    world = build(port("router = true", "s3-h3"))
    emit(world, packets.query(ip.neighbours + "1"))
    tell(world, ip, TO_EX)
    assert (records(world, ip), records(world, ip, "h2")) == ([(TO_EX, ip.group, ())], [])


def test_a_static_ssm_prefix_does_not_spoil_what_a_router_hears():
    world = build(port("router = true", "s3-h3") + port('static = [{ group = "232.1.1.0/30" }]', "s1-h1"))
    tell(world, V4, ALLOW, "a", group=V4.ssm)
    assert records(world, V4) == [(ALLOW, V4.ssm, tuple(sources(V4, "a")))]


def test_a_router_outlasts_another_ones_goodbye_and_its_switchs_absence(ip):
    world = build()
    send(world, ip)
    for number, holdtime in [("1", 105), ("2", 105), ("2", 0)]:
        emit(world, packets.pim_hello(ip.neighbours + number, holdtime))
    world.disconnect(2)
    world.run(200)
    world.connect(2)
    world.run(100)
    assert arriving(world, ip) == "a"
    world.run(6)
    assert arriving(world, ip) == ""


def test_one_ports_burst_of_joins_does_not_keep_anothers_from_the_router():
    world = build(port("router = true", "s3-h3"))
    for third in range(10):
        emit(world, packets.v3_report(*((TO_EX, f"239.9.{third}.{n}", ()) for n in range(100))), "h1")
    tell(world, V4, TO_EX)
    world.run(0.011)
    assert (TO_EX, V4.group, ()) in records(world, V4)

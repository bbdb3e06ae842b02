"""Other queriers, and routers."""

import pytest

from mcastd.diagnostics.doctor.report import doctor
from mcastd.diagnostics.why.answer import why
from tests.support import packets
from tests.support.packets import ALLOW, BLOCK, IS_EX, IS_IN, TO_EX, TO_IN
from tests.support.reports import V4, V6, arriving, build, emit, heard, port, port_row, records, send, sources, tell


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


def report_versions(world, ip):
    """Have h2 join, and return the versions in which h3 hears of it."""
    heard(world, ip, "report", "h3")
    tell(world, ip, TO_EX)
    world.run(1)
    versions = {message.version for message in heard(world, ip, "report", "h3")}
    tell(world, ip, TO_IN)
    world.run(4)
    return versions


def old_query(ip, version):
    if version == 1:
        return packets.igmp(bytes([0x11, *bytes(7)]), "224.0.0.1", ip.neighbours + "9")
    return packets.query(ip.neighbours + "9", old=True)


@pytest.mark.parametrize(("ip", "version"), [(V4, 1), (V4, 2), (V6, 2)])
@pytest.mark.parametrize("is_configured", [False, True])
def test_an_old_router_that_fell_silent_keeps_its_version_until_it_is_upgraded(ip, version, is_configured):
    config = f'membership.{ip.querier_key} = "{ip.neighbours}1"\n' + port("router = true", "s3-h3") * is_configured
    world = build(config)
    emit(world, old_query(ip, version), "h3")
    emit(world, packets.pim_hello(ip.neighbours + "9", holdtime=400), "h3")
    world.run(270)
    assert report_versions(world, ip) == {version}
    for _ in range(2):
        world.restart(config)
        assert report_versions(world, ip) == {version}
    world.check_tables()
    emit(world, packets.query(ip.neighbours + "9"), "h3")
    world.restart(config)
    assert report_versions(world, ip) == {3}


def test_a_new_router_does_not_inherit_the_version_of_one_that_has_gone(ip):
    world = build()
    emit(world, old_query(ip, 2), "h3")
    for _ in range(3):
        emit(world, packets.pim_hello(ip.neighbours + "8"), "h3")
        world.run(100)
    assert report_versions(world, ip) == {3}


@pytest.mark.parametrize("restarts", [False, True])
def test_an_old_router_may_query_less_often_than_mcastd(ip, restarts):
    config = 'membership.query_interval = "30s"'
    world = build(config)
    emit(world, old_query(ip, 2), "h3")
    if restarts:
        world.restart(config)
    world.run(240)
    assert report_versions(world, ip) == {2}
    world.run(20)
    assert not port_row(world, "s3-h3")["router"]


def test_advertisements_make_a_router_for_three_of_their_intervals_and_are_passed_on(ip):
    world = build(port("router = false"))
    send(world, ip)
    frame = packets.router_discovery("advertisement", ip.neighbours + "1", interval=10)
    for at in ("h2", "h3"):
        emit(world, frame, at)
    assert [received[: len(frame)] for received in world.hosts["h1"].received] == [frame] * 2
    assert port_row(world, "s3-h3")["ignored"] == {}
    world.run(30)
    assert [arriving(world, ip, at=at) for at in ("h2", "h3")] == ["", "a"]
    world.run(1)
    assert arriving(world, ip, at="h3") == ""


@pytest.mark.parametrize("is_forged", [False, True])
def test_a_termination_ends_a_router_unless_it_answers_a_solicitation(ip, is_forged):
    world = build()
    send(world, ip)
    advertisement = packets.router_discovery("advertisement", ip.neighbours + "1")
    emit(world, advertisement)
    heard(world, ip, "solicitation")
    emit(world, packets.router_discovery("termination", ip.neighbours + "1"))
    assert len(heard(world, ip, "solicitation")) == 1
    world.run(2)
    if is_forged:
        emit(world, advertisement)
    world.run(1)
    assert arriving(world, ip) == "a" * is_forged


def test_a_new_port_is_solicited_once_and_a_solicitation_makes_no_router(ip):
    world = build(port("router = false", "s3-h3"))
    world.run(200)
    to = "224.0.0.2" if ip is V4 else "ff02::2"
    assert [[m.destination for m in heard(world, ip, "solicitation", at)] for at in ("h2", "h3")] == [[to], []]
    emit(world, packets.router_discovery("solicitation", ip.neighbours + "1"))
    assert (port_row(world)["router"], len(heard(world, ip, "solicitation", "h3"))) == (False, 1)


@pytest.mark.parametrize(
    ("frame", "reason"),
    [
        (packets.igmp(bytes([0x30, 20, 0, 0]), "224.0.0.106"), "truncated router discovery"),
        (packets.router_discovery("advertisement", "10.0.0.1")[:-1] + b"\7", "bad router discovery checksum"),
        (packets.router_discovery("advertisement", "fe80::1")[:-1] + b"\7", "bad router discovery checksum"),
        (packets.router_discovery("advertisement", "fd00::1"), "router discovery source is not link-local"),
        (
            packets.router_discovery("advertisement", "10.0.0.1", destination="239.1.1.1"),
            "router discovery is not sent to all snoopers",
        ),
        (packets.query("::"), "MLD query has no source"),
        (packets.query("fe80::1")[:21] + b"\2" + packets.query("fe80::1")[22:], "MLD query's hop limit is not 1"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_sign_of_a_router_is_counted_and_not_obeyed(frame, reason):
    world = build()
    emit(world, frame)
    row = port_row(world)
    assert (row["router"], row["ignored"]) == (False, {reason: 1})
    assert all(querier["ours"] for querier in row["queriers"])


def test_queries_are_repeated_from_no_address_where_the_querier_address_may_be_of_another_subnet():
    own = '[[vlan]]\nid = 100\nquerier_address = "10.1.0.254"\n'
    world = build('membership.querier_address = "10.0.0.254"\n' + own + "[[vlan]]\nid = 200")

    def query_sources():
        heard(world, V4, "query")
        world.run(130)
        return {(query.vlan, query.source) for query in heard(world, V4, "query")}

    usual = {(None, "10.0.0.254"), (100, "10.1.0.254"), (200, "10.0.0.254"), (200, "0.0.0.0")}
    tell(world, V4, TO_EX)
    assert query_sources() == usual
    emit(world, packets.v3_report((TO_EX, V4.group, ()), source="192.168.1.1"))
    assert query_sources() == usual | {(None, "0.0.0.0")}


@pytest.mark.parametrize(
    ("config", "vlan", "key"),
    [
        ("", None, "membership.querier_address"),
        ("", 100, "querier_address in a [[vlan]] with id = 100"),
        ('membership.querier_address = "192.168.0.254"', 100, "querier_address in a [[vlan]] with id = 100"),
        ('membership.querier_address = "10.0.0.254"', None, None),
    ],
)
def test_the_log_and_why_say_what_to_set_for_a_router_that_may_ignore_reports(logs, config, vlan, key):
    world = build(config)
    for source in ("10.0.0.1", "fe80::1"):
        emit(world, packets.pim_hello(source, vlan=vlan))
    lines = [line for line in logs if line["event"] == "router may ignore reports"]
    assert [(line["port"], f"set {key} to" in line["hint"]) for line in lines] == [("s2:s2-h2", True)] * bool(key)
    world.hosts["h1"].join(V4.group, vlan=vlan)
    world.settle()
    answer = world.carry_out(why(world.queries, {"host": "s1:s1-h1", "group": V4.group}, lambda: world.now))
    assert (answer["cause"], f"behind s2:s2-h2, set {key} to" in answer["advice"]) == ("no-source", bool(key))


@pytest.mark.parametrize(
    ("config", "vlan", "severities"),
    [
        ("", None, ["error"]),
        (port("router = false"), None, ["warning"]),
        (port("router = true"), None, ["error"]),
        ('membership.querier_address = "192.168.0.254"', 100, ["warning"]),
        ('membership.querier_address = "10.0.0.254"', None, []),
    ],
)
def test_doctor_calls_a_missing_querier_address_an_error_when_a_router_needs_it(config, vlan, severities):
    world = build(config)
    emit(world, packets.pim_hello("10.0.0.1", vlan=vlan))
    findings = world.carry_out(doctor(world.queries, {}, []))["findings"]
    assert [finding["severity"] for finding in findings if finding["check"] == "querier-address"] == severities

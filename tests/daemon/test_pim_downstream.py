"""The joins and prunes that mcastd takes from downstream PIM routers, with the whole daemon in memory."""

import pytest

from tests.support import packets, pim
from tests.support.pim import pim_port, run
from tests.support.pim_worlds import (
    RP,
    SELDOM,
    V4,
    V6,
    A,
    B,
    G,
    ask_why,
    both_ip_versions,
    join_prunes,
    reload,
    viewers,
)
from tests.support.reports import build, port_row


@both_ip_versions
def test_a_router_gets_only_what_it_has_joined(ip):
    world = build(ip.port("s3-h3", upstream=[]))
    router = ip.router(world, "h3", 3)
    a, b = ip.far + "1", ip.far + "2"

    def arriving(*entries):
        router.ask(ip.own, ip.group, *entries)
        return [source for source in (a, b) if "h3" in viewers(world, source, ip.group)]

    assert arriving() == []
    assert arriving(("S", a)) == [a]
    assert arriving(("*", ip.rp)) == [a, b]
    assert arriving(("*", ip.rp), ("rpt", a)) == [b]
    assert arriving(("*", ip.rp), ("rpt", a), ("S", a)) == [a, b]
    assert arriving() == []


@both_ip_versions
def test_the_dr_alone_sees_the_senders_of_its_subnet(ip):
    world = build(ip.port() + ip.port("s3-h3", own=4))
    ip.router(world)
    assert viewers(world, ip.near, ip.group) == {"h1"}
    better = ip.router(world, "h3", 3)
    assert viewers(world, ip.near, ip.group) == {"h3"}
    better.stop(goodbye=True)
    assert viewers(world, ip.near, ip.group) == {"h1"}


@pytest.mark.parametrize(("address", "expected"), [("10.9.0.2", set()), ("10.9.0.2/16", {"h1"})])
def test_the_subnet_is_a_24_unless_the_address_says_otherwise(address, expected):
    world = build(pim_port("s1-h1", address=address))
    V4.router(world)
    assert viewers(world, "10.9.5.5") == expected


def test_a_join_expires_and_on_a_lan_a_prune_waits_to_be_overridden():
    world = build(V4.port("s3-h3", upstream=[]))
    router = V4.router(world, "h3", 3)
    other = router.beside("10.9.0.4").start()
    joined = pim.join_prune(V4.own, (G, [("S", A)], []), holdtime=20)
    pruned = pim.join_prune(V4.own, (G, [], [("S", A)]))

    def arrives_after(seconds, *messages):
        for speaker, message in messages:
            speaker.say(message)
        run(world, seconds)
        return "h3" in viewers(world, A)

    assert arrives_after(19, (router, joined))
    assert not arrives_after(1)
    assert arrives_after(4, (router, joined), (router, pruned), (other, joined))
    assert arrives_after(2.5, (other, pruned))
    assert not arrives_after(0.5)
    assert join_prunes(router) == [(G, [], [("S", A)])]  # the echo


def test_a_join_counts_if_it_is_for_mcastd_or_a_router_on_another_port():
    world = build(V4.port() + V4.port("s3-h3", own=4, upstream=[]))
    upstream = V4.router(world)
    router = V4.router(world, "h3", 3)
    router.beside("10.9.0.5").start()
    for address, expected in (("10.9.0.5", set()), ("10.9.0.66", set()), (upstream.address, {"h3"})):
        router.ask(address, G, ("S", A))
        assert viewers(world, A) == expected
    router.ask("10.9.0.4", G, ("S", A))  # its route changes
    router.ask(upstream.address, G)
    run(world, 5)
    assert (viewers(world, A), upstream.joins) == ({"h3"}, {(G, "S", A)})


@pytest.mark.parametrize("restarts", [False, True])
def test_a_router_whose_joins_another_ports_suppress_keeps_its_stream(restarts):
    world = build(V4.port("s?-h[13]", upstream=[]))
    quiet, loud = V4.router(world), V4.router(world, "h3", 3)
    quiet.say(pim.join_prune(V4.own, (G, [("S", A)], [])))
    loud.ask(V4.own, G, ("S", A))
    assert viewers(world, A) == {"h1", "h3"}
    if restarts:
        world.restart(SELDOM + V4.port("s?-h[13]", upstream=[]))
    run(world, 220)
    assert viewers(world, A) == {"h1", "h3"}


@pytest.mark.parametrize("entry", [("*", RP), ("rpt", A)], ids=["shared tree", "one source"])
@pytest.mark.parametrize("is_wanted", [True, False])
def test_an_override_that_another_ports_join_suppresses_is_prompted_again(entry, is_wanted):
    world = build(V4.port() + V4.port("s3-h3", own=4, upstream=[]))
    upstream = V4.router(world)
    elsewhere = V4.router(world, "h2", 6)
    leaving = V4.router(world, "h3", 3)
    staying = leaving.beside("10.9.0.5").start()
    staying.ask(upstream.address, G, ("*", RP))
    assert "h3" in viewers(world, A, sender="h1")
    leaving.say(pim.join_prune(upstream.address, (G, [], [entry])))
    run(world, 2)
    staying.messages.clear()
    elsewhere.say(pim.join_prune(upstream.address, (G, [entry], [])))
    run(world, 2)
    assert join_prunes(staying) == [(G, [entry], []), (G, [], [entry])]
    assert "h3" in viewers(world, A, sender="h1")
    if is_wanted:
        staying.say(pim.join_prune(upstream.address, (G, [entry], [])))
    run(world, 2)
    assert ("h3" in viewers(world, A, sender="h1")) == is_wanted


def test_a_join_from_another_port_cannot_make_one_last_for_ever():
    world = build(V4.port("s3-h3", upstream=[]))
    V4.router(world, "h3", 3).say(pim.join_prune(V4.own, (G, [("S", A)], [])))
    world.drain()
    world.hosts["h2"].emit(pim.frame("10.0.0.2", pim.join_prune(V4.own, (G, [("S", A)], []), holdtime=0xFFFF)))
    world.drain()
    assert [row["expires_s"] for row in world.view("members")] == [210]


def test_a_routers_joins_are_held_to_the_rules_and_limits():
    rule = '[[rule]]\naction = "deny"\nto = "receive"\ngroups = ["239.6.0.0/16"]\nhosts = ["10.9.0.3"]\n'
    config = V4.port("s3-h3", "max_groups = 2\nmax_sources = 1", upstream=[]) + rule
    world = build(config)
    router = V4.router(world, "h3", 3)
    router.ask(V4.own, "239.6.0.1", ("*", RP))
    router.ask(V4.own, V4.ssm, ("*", RP))
    router.ask(V4.own, G, ("*", "10.9.9.8"))
    router.ask(V4.own, G, ("S", A), ("S", B))
    router.ask(V4.own, "239.1.1.2", ("*", RP))
    router.ask(V4.own, "239.1.1.3", ("*", RP))
    world.drain()
    assert [(row["group"], row["sources"]) for row in world.view("members")] == [(G, [A]), ("239.1.1.2", [])]
    assert list(port_row(world, "s3-h3")["ignored"]) == [
        "PIM join for another RP",
        "a rule denies the join",
        "any-source join in the SSM range",
        "too many groups on one port",
        "too many sources in a port's filters",
    ]
    assert ask_why(world, "s3:s3-h3", "239.1.1.3")["cause"] == "limit"
    reload(world, config.replace("max_groups = 2", "max_groups = 1"))
    assert [row["group"] for row in world.view("members")] == [G]
    reload(world, config.replace("239.6.", "239.1."))
    assert world.view("members") == []


def test_a_flood_of_joins_is_metered_like_reports():
    world = build(V4.port("s3-h3", "max_groups = 1\nmax_sources = 1", upstream=[]))
    router = V4.router(world, "h3", 3)
    for _ in range(40):
        router.say(pim.join_prune(V4.own, (G, [], [("S", f"10.7.0.{n}") for n in range(1, 170)])))
    world.drain()
    row = port_row(world, "s3-h3")
    assert (row["counters"]["pim_joins"], row["ignored"]) == (29, {"too many reports on one port": 11})


@pytest.mark.parametrize(
    ("sender", "body", "reason"),
    [
        ("10.9.0.3", pim.join_prune(V4.own, (G, [("S", A)], []))[:-1], "truncated PIM"),
        ("10.9.0.3", pim.join_prune(V4.own, (A, [("S", A)], [])), "PIM group is not multicast"),
        ("10.9.0.3", pim.hello(holdtime=0)[:-1], "truncated PIM"),
        ("10.9.0.3", b"\x24\0\0\0", "unsupported PIM type"),
        ("10.9.0.8", pim.join_prune(V4.own, (G, [("S", A)], [])), "PIM from a router that has sent no hello"),
        (V4.own, pim.hello(), "PIM from mcastd's own address"),
    ],
)
def test_bad_pim_is_counted_and_ignored(sender, body, reason):
    world = build(V4.port("s3-h3"))
    router = V4.router(world, "h3", 3)
    world.walk([(router.place, pim.frame(sender, body))], world.now)
    world.drain()
    row = port_row(world, "s3-h3")
    assert (row["ignored"], row["groups"], len(row["pim"][0]["neighbours"])) == ({reason: 1}, 0, 1)


def test_other_vlans_and_ip_versions_of_the_port_have_ordinary_routers():
    world = build(V4.port(other="router = false") + V4.port("s3-h3", own=4))
    V4.router(world)
    router = V4.router(world, "h3", 3)
    for frame in (packets.query("10.9.0.3"), packets.pim_hello("10.9.0.3", vlan=7), packets.pim_hello("fe80::3")):
        router.emit(frame)
    assert (viewers(world, A), viewers(world, A, vlan=7), viewers(world, "fd07::1", V6.group)) == (
        set(),
        {"h3"},
        {"h3"},
    )
    assert len(port_row(world, "s1-h1")["pim"][0]["neighbours"]) == 1


def test_a_join_counts_if_it_is_for_mcastds_address_on_another_port():
    world = build(V4.port() + V4.port("s3-h3", own=4, upstream=[]))
    router = V4.router(world, "h3", 3)
    router.ask(V4.own, G, ("S", A))
    assert viewers(world, A) == {"h3"}
    router.ask(V4.own, G)
    assert viewers(world, A) == set()

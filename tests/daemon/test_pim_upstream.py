"""The joins and prunes that mcastd sends to upstream PIM routers, with the whole daemon in memory."""

import networkx as nx
import pytest

from tests.support import pim
from tests.support.health import alarm
from tests.support.hub import Hub
from tests.support.pim import run
from tests.support.pim_worlds import (
    RP,
    SELDOM,
    SHARED,
    V4,
    A,
    G,
    ask_why,
    both_ip_versions,
    findings,
    join_prunes,
    reload,
    viewers,
    watching,
)
from tests.support.reports import build, port_row
from tests.support.world import World


@both_ip_versions
def test_the_fabrics_membership_is_joined_and_pruned(ip):
    world = build(ip.port())
    router = ip.router(world)
    a, b = ip.far + "1", ip.far + "2"
    h2, h3 = world.hosts["h2"], world.hosts["h3"]
    shared = ip.group, "*", ip.rp

    def joins_after(change, *arguments, **keywords):
        change(*arguments, **keywords)
        run(world, 3)
        return router.joins

    assert joins_after(h2.join, ip.group, exclude=[a, b]) == {shared, (ip.group, "rpt", a), (ip.group, "rpt", b)}
    assert joins_after(h3.join, ip.group, include=[a]) == {shared, (ip.group, "S", a), (ip.group, "rpt", b)}
    assert viewers(world, a, ip.group, "h1") == {"h3"}
    assert joins_after(h2.leave, ip.group) == {(ip.group, "S", a)}
    assert joins_after(h3.leave, ip.group) == set()
    assert joins_after(h2.join, ip.ssm, include=[b]) == {(ip.ssm, "S", b)}
    run(world, 250)
    assert router.joins == {(ip.ssm, "S", b)}
    hellos = [message for message in router.messages if isinstance(message, pim.Hello)]
    assert {(each.source, each.holdtime, each.priority) for each in hellos} == {(ip.own, 105, 0)}
    assert len(hellos) == 9
    assert [message for message in router.heard if message.kind == "report"] == []


def test_without_an_rp_only_sources_are_joined_and_why_says_so():
    world, router = watching(V4.port(rp=None))
    assert router.joins == set()
    assert ask_why(world, "10.0.0.2")["advice"] == (
        f"On s1:s1-h1, the any-source join of {G} is not sent, since pim has no rp. If the sender is behind that port, "
        "have the viewers name a source, or set rp in that port's pim, and reload. If not, start it."
    )
    run(world, 15)
    assert "why no PIM join is sent" in alarm(world, "no-source")["message"]
    world.hosts["h3"].join(G, include=[A])
    run(world, 1)
    assert router.joins == {(G, "S", A)}
    assert "sent a PIM join to 10.9.0.1 on s1:s1-h1" in ask_why(world, "10.0.0.3")["advice"]


def test_static_joins_and_relayed_viewers_are_joined_on_the_routers_vlan():
    relay = '[[relay]]\ngroups = ["239.1.0.0/16"]\nfrom_vlan = 10\nto_vlans = [20]\n'
    static = '[[port]]\nname = "s3-h3"\naccess = 10\nstatic = [{ group = "239.2.0.1" }]\n'
    world = build(V4.port(vlan=10) + relay + static)
    router = V4.router(world, vlan=10)
    for group, vlan in ((G, 20), ("239.1.1.2", 30), ("239.1.1.3", None), ("224.0.0.251", 10)):
        world.hosts["h2"].join(group, vlan=vlan)
    run(world, 1)
    assert router.joins == {SHARED, ("239.2.0.1", "*", RP)}
    reload(world, V4.port(vlan=10) + static)
    assert router.joins == {("239.2.0.1", "*", RP)}


def test_many_joins_are_packed_to_the_ports_mtu():
    static = '[[port]]\nname = "s2-h2"\nstatic = [{ group = "239.2.0.0/24" }]\n'
    world = build(V4.port(other="mtu = 1500") + static)
    router = V4.router(world)
    assert len(router.joins) == 256
    assert [len(each.groups) for each in router.messages if isinstance(each, pim.JoinPrune)] == [73, 55, 73, 55]


def test_a_router_that_restarts_gets_a_hello_and_then_every_join():
    world, router = watching(V4.port())
    router.messages.clear()
    router.start()
    run(world, 0.5)
    assert [type(message) for message in router.messages] == [pim.Hello, pim.JoinPrune]
    assert router.joins == {SHARED}


@pytest.mark.parametrize("at", ["h1", "h3"], ids=["same port", "port without pim"])
def test_another_routers_prune_is_overridden(at):
    world, router = watching(V4.port(upstream=["10.9.0.1"]))
    other = router.beside("10.9.0.3").start() if at == "h1" else V4.router(world, "h3", 3)
    run(world, 1)
    for prune, override in ((("*", RP), ("*", RP)), (("rpt", A), ("rpt", A))):
        join_prunes(router)
        other.say(pim.join_prune(router.address, (G, [], [prune]), ("239.9.9.9", [], [prune])))
        run(world, 0.1)
        assert join_prunes(router)[-1] == (G, [override], [])
        assert router.joins == {SHARED}


def test_joins_follow_the_winner_of_an_assert(logs):
    world, router = watching(V4.port(upstream=["10.9.0.1"]))
    other = router.beside("10.9.0.3").start()
    run(world, 1)
    router.say(pim.assertion(G, A, rpt=True, metric=20))
    other.say(pim.assertion(G, A, rpt=True, metric=10))
    run(world, 1)
    assert other.joins == {SHARED}
    won = [(line["address"], line["source"], line["group"]) for line in logs if line["event"] == "pim assert won"]
    assert won == [("10.9.0.1", "*", G), ("10.9.0.3", "*", G)]
    assert [each["asserts_won"] for each in port_row(world, "s1-h1")["pim"][0]["neighbours"]] == [0, 1]
    other.stop(goodbye=True)
    join_prunes(router)
    run(world, 1)
    assert (G, [("*", RP)], []) in join_prunes(router)


@pytest.mark.parametrize("how", ["holdtime", "goodbye"])
def test_the_next_upstream_on_the_port_takes_over(how):
    world, first = watching(V4.port(upstream=["10.9.0.1", "10.9.0.3"]), holdtime=35)
    second = first.beside("10.9.0.3", priority=9).start()
    run(world, 1)
    assert (first.joins, second.joins) == ({SHARED}, set())
    first.stop(goodbye=how == "goodbye")
    run(world, 1 if how == "goodbye" else 36)
    assert second.joins == {SHARED}
    first.start()
    run(world, 1)
    assert (first.joins, second.joins) == ({SHARED}, set())


@pytest.mark.parametrize("upstream", [None, ["10.9.0.1", "10.9.0.3"]], ids=["DR", "list"])
@pytest.mark.parametrize("how", ["carrier", "goodbye", "switch"])
def test_of_two_routers_on_two_ports_one_is_asked_and_the_other_takes_over(upstream, how):
    world, first = watching(V4.port(upstream=upstream) + V4.port("s3-h3", own=4, upstream=upstream), priority=9)
    second = V4.router(world, "h3", 3)
    assert (first.joins, second.joins) == ({SHARED}, set())
    assert viewers(world, A, sender="h1") == {"h2"}
    assert findings(world) == {}
    if how == "carrier":
        world.cut([first.place])
    elif how == "goodbye":
        first.stop(goodbye=True)
    else:
        world.disconnect(1)
    run(world, 1)
    assert second.joins == {SHARED}
    if how != "switch":  # whose stream goes on
        for _ in range(6):
            reached = viewers(world, A, sender="h3")
        assert reached == {"h2"}


@pytest.mark.parametrize("is_alive", [True, False])
def test_joins_return_to_a_switch_that_was_away_only_once_its_router_is_heard(is_alive):
    world, first = watching(V4.port() + V4.port("s3-h3", own=4), priority=9)
    second = V4.router(world, "h3", 3)
    world.disconnect(1)
    if not is_alive:
        first.stop()
    run(world, 1)
    world.switches[1].outbox.clear()
    first.messages.clear()
    world.connect(1)
    run(world, 5)
    assert (first.joins, second.joins) == (({SHARED}, set()) if is_alive else (set(), {SHARED}))
    assert [prunes for _, _, prunes in join_prunes(first) if prunes] == []


def test_another_parts_uplink_is_not_taken_for_a_router():
    world = World(nx.empty_graph([1, 2]), config=SELDOM + V4.port("up1") + V4.port("up2", own=4))
    hub = Hub(world)
    hub.plug(1, "up1")
    hub.plug(2, "up2")
    outside = hub.add_host("outside")
    run(world, 5)
    world.hosts["h1"].join(G)
    outside.emit(pim.frame("10.9.0.1", pim.hello(priority=None), mac=outside.mac))
    run(world, 1)
    assert port_row(world, "up1")["pim"][0]["upstream"] == "10.9.0.1"
    outside.emit(pim.frame("10.9.0.1", pim.hello(holdtime=0), mac=outside.mac))
    run(world, 1)
    assert "has no PIM neighbour" in ask_why(world, "10.0.0.1")["advice"]


@both_ip_versions
def test_a_source_that_no_sender_can_have_is_kept_out_of_joins(ip):
    """A router may drop the whole message for it, with every other viewer's joins."""
    world = build(ip.port())
    router = ip.router(world)
    bad = ["::" if ip.suffix else "0.0.0.0", ip.group]
    world.hosts["h2"].join(ip.ssm, include=[*bad, ip.far + "1"])
    world.hosts["h2"].join(ip.group, exclude=bad)
    run(world, 3)
    assert router.joins == {(ip.ssm, "S", ip.far + "1"), (ip.group, "*", ip.rp)}


def test_a_downstream_router_that_is_the_dr_is_not_taken_for_the_upstream():
    world, router = watching(V4.port() + V4.port("s3-h3", own=4, upstream=[]))
    downstream = V4.router(world, "h3", 3, priority=9)
    assert (router.joins, downstream.joins) == ({SHARED}, set())


def test_a_lag_speaks_pim_through_whichever_member_works():
    world = build(V4.port("up?", 'lag = "uplink"'))
    hub = Hub(world)
    members = hub.plug(1, "up1", "up2", aggregated=True)
    outside = hub.add_host("outside")
    run(world, 5)
    outside.emit(pim.frame("10.9.0.1", pim.hello(holdtime=0xFFFF), mac=outside.mac))
    for member, group in zip(members, (G, "239.1.1.2"), strict=True):
        world.cut([member])
        run(world, 1)
        since = len(outside.received)
        world.hosts["h2"].join(group)
        run(world, 1)
        joins = [message for message in map(pim.read, outside.received[since:]) if hasattr(message, "groups")]
        assert joins[-1].groups == [(group, [("*", RP)], [])]
        world.mend([member])
        run(world, 5)

"""PIM at the edge, with the whole daemon in memory. h1 is an upstream router, h2 a host, and h3 another router."""

from typing import NamedTuple

import networkx as nx
import pytest

from mcastd.diagnostics.doctor.report import doctor
from mcastd.diagnostics.why.answer import why
from tests.support import packets, pim
from tests.support.health import Traffic, alarm
from tests.support.hub import Hub
from tests.support.pim import Router, pim_port, run
from tests.support.reports import build, port_row
from tests.support.world import World

SELDOM = 'sources.idle_timeout = "1h"\nprotection.probe_interval = "60s"\nmeasure.interval = "1h"\n'  # as `build` has


class Addresses(NamedTuple):
    suffix: str  # of the config's keys
    link: str  # a router's or mcastd's address, but for its last number
    rp: str
    far: str  # the same, of a sender behind a router
    near: str  # a sender on the routers' subnet
    group: str
    ssm: str

    @property
    def own(self):
        return self.link + "2"

    def port(self, name="s1-h1", other="", own=2, **keys):
        keys = {"address" + self.suffix: f"{self.link}{own}", "rp" + self.suffix: keys.pop("rp", self.rp)} | keys
        return pim_port(name, other, **keys)

    def secondary(self, number):
        return [f"fd09::{number}"] if self.suffix else []

    def router(self, world, name="h1", number=1, **options):
        router = Router(world, name, f"{self.link}{number}", secondary=self.secondary(number), **options).start()
        run(world, 1)
        return router


V4 = Addresses("", "10.9.0.", "10.9.9.9", "10.7.0.", "10.9.0.77", "239.1.1.1", "232.1.1.1")
V6 = Addresses("6", "fe80::9:", "fd99::9", "fd07::", "fd09::77", "ff05::1:1", "ff35::8000:1")
G, RP, A, B = V4.group, V4.rp, V4.far + "1", V4.far + "2"
SHARED = G, "*", RP


@pytest.fixture(params=[V4, V6], ids=["IPv4", "IPv6"])
def ip(request):
    return request.param


def reload(world, config):
    world.reload(SELDOM + config)
    run(world, 1)


def viewers(world, source, group=G, sender="h2", **options):
    world.hosts[sender].send(group, source=source, **options)
    run(world, 0.3)
    return world.viewers(world.hosts[sender], group, source=source, **options)


def join_prunes(router):
    """The groups' entries that a router has heard since the last call."""
    found = [group for message in router.messages if isinstance(message, pim.JoinPrune) for group in message.groups]
    router.messages.clear()
    return found


def watching(config, **options):
    """A world in which h2 has joined G, and its router h1."""
    world = build(config)
    router = V4.router(world, **options)
    world.hosts["h2"].join(G)
    run(world, 1)
    return world, router


def findings(world):
    found = world.carry_out(doctor(world.queries, {}, []))["findings"]
    return {each["check"]: each for each in found if each["check"].startswith("pim")}


def ask_why(world, host, group=G):
    return world.carry_out(why(world.queries, {"host": host, "group": group}, lambda: world.now))


# Upstream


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


# Downstream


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


# Restarts and reloads


@pytest.mark.parametrize("how", ["restart", "take_over"])
def test_a_restart_loses_nothing_in_either_direction(how):
    config = V4.port(upstream=["10.9.0.1", "10.9.0.5"]) + V4.port("s3-h3", own=4, upstream=[])
    world, upstream = watching(config)
    spare = upstream.beside("10.9.0.5").start()
    downstream = V4.router(world, "h3", 3)
    downstream.ask("10.9.0.4", V4.ssm, ("S", B))
    downstream.ask(upstream.address, G, ("S", A))  # nothing prompts it to repeat this
    world.hosts["h2"].join(G, exclude=[A])
    run(world, 3)
    flows = [("h1", A, G, {"h3"}), ("h1", B, G, {"h2"}), ("h2", B, V4.ssm, {"h3"}), ("h2", V4.near, G, {"h1"})]
    for sender, source, group, expected in flows:
        assert viewers(world, source, group, sender) == expected
    join_prunes(upstream)

    def check():
        for sender, source, group, expected in flows:
            assert world.viewers(world.hosts[sender], group, source=source) == expected

    world.after_each_change = check
    world.restart(SELDOM + config, settle=False) if how == "restart" else world.take_over(SELDOM + config)
    run(world, 100)
    check()
    assert [prunes for _, _, prunes in join_prunes(upstream) if prunes] == []
    assert spare.joins == set()
    assert world.queries.settled


def test_a_stream_that_its_router_pruned_while_no_daemon_ran_ends_in_time():
    config = V4.port("s3-h3", upstream=[])
    world = build(config)
    router = V4.router(world, "h3", 3)
    router.ask(V4.own, G, ("S", A))
    assert viewers(world, A) == {"h3"}
    router.own.clear()
    world.restart(SELDOM + config, settle=False)
    run(world, 95)
    assert viewers(world, A) == set()


def test_nothing_expires_while_the_switch_is_away():
    world = build(V4.port("s3-h3", upstream=[]))
    router = V4.router(world, "h3", 3, holdtime=35)
    router.say(pim.join_prune(V4.own, (G, [("S", A)], []), holdtime=20))
    assert viewers(world, A) == {"h3"}
    world.disconnect(3)
    run(world, 40)
    world.switches[3].outbox.clear()
    world.connect(3)
    run(world, 5)
    assert viewers(world, A) == {"h3"}


def test_a_reload_adds_changes_and_removes_pim():
    world, router = watching("")
    assert viewers(world, A) == viewers(world, V4.near) == {"h1"}

    def check():
        assert world.viewers(world.hosts["h2"], G, source=V4.near) == {"h1"}

    world.after_each_change = check
    reload(world, V4.port())
    assert (router.joins, viewers(world, A)) == ({SHARED}, set())
    reload(world, V4.port(rp="10.9.9.8"))
    assert router.joins == {(G, "*", "10.9.9.8")}
    join_prunes(router)
    reload(world, V4.port(rp="10.9.9.8", own=7))
    assert (list(router.neighbours), join_prunes(router)) == (["10.9.0.7"], [(G, [("*", "10.9.9.8")], [])])
    reload(world, "")
    assert (router.neighbours, router.joins, viewers(world, A)) == ({}, set(), {"h1"})
    world.check_tables()


# What users see


def test_mcastd_warns_where_it_would_be_the_dr_or_has_no_router(logs):
    world = build(V4.port(upstream=["10.9.0.8"]) + V4.port("s2-h2", vlan=5) + '[[port]]\nname = "s2-h2"\naccess = 6\n')
    assert "10.9.0.2 has no PIM neighbour" in findings(world)["pim-neighbour"]["message"]
    assert "does not carry VLAN 5" in findings(world)["pim-vlan"]["message"]
    router = V4.router(world, priority=0)
    assert "upstream names 10.9.0.8" in findings(world)["pim-neighbour"]["message"]
    assert "10.9.0.2 would win" in findings(world)["pim-dr"]["message"]
    assert [line["port"] for line in logs if line["event"] == "pim would win the DR election"] == ["s1:s1-h1"]
    router.say(pim.hello(priority=1))
    world.drain()
    assert "pim-dr" not in findings(world)


def test_the_lists_show_neighbours_and_their_joins():
    world, router = watching(V4.port())
    router.ask(V4.own, V4.ssm, ("S", B))
    assert viewers(world, B, V4.ssm) == {"h1"}
    (row,) = port_row(world, "s1-h1")["pim"]
    (neighbour,) = row.pop("neighbours")
    roles = {"dr": "10.9.0.1", "upstream": "10.9.0.1", "would_win": False}
    assert row == {"vlan": None, "address": V4.own, "rp": RP, "joined_groups": 1, **roles}
    assert (neighbour["address"], neighbour["dr_priority"], neighbour["expires_s"] > 100) == ("10.9.0.1", 1, True)
    assert [(row["group"], row["pim"]) for row in world.view("members")] == [(V4.ssm, True), (G, False)]
    assert [(row["port"], row["via"], row["hidden_by"]) for row in world.view("viewers")] == [
        ("s1-h1", ["pim"], "router")
    ]


@pytest.mark.parametrize("host", ["s3:s3-h3", "10.9.0.3"])
def test_why_follows_a_stream_to_the_router_that_has_joined_it(host):
    world = build(V4.port("s3-h3", upstream=[]))
    router = V4.router(world, "h3", 3)
    router.ask(V4.own, G, ("S", "10.0.0.2"))
    traffic = Traffic(world)
    traffic.start("h2", G)
    traffic.run(1)
    answer = traffic.why(host=host, group=G)
    assert (answer["cause"], answer["member"]["pim"]) == ("receiving", True)
    assert answer["advice"].startswith("If viewers beyond the router get nothing")


@pytest.mark.parametrize(
    ("keys", "cause", "checks"),
    [
        ({"upstream": ["10.9.0.8"]}, "upstream names 10.9.0.8", ["pim-neighbour"]),
        ({"rp": None}, "pim has no rp", ["pim-rp"]),
        ({}, "sender", []),
    ],
    ids=["upstream", "rp", "sender"],
)
def test_the_sender_is_blamed_only_for_a_stream_that_is_still_joined(keys, cause, checks):
    timeout = 'sources.idle_timeout = "30s"\n'
    world, _ = watching(V4.port())
    world.reload(timeout + V4.port())
    traffic = Traffic(world)
    traffic.start("h1", G, source=A)
    traffic.run(12)
    world.reload(timeout + V4.port(**keys))
    traffic.stop("h1", G)
    for seconds, is_known in ((10, True), (60, False)):
        run(world, seconds)
        answer = traffic.why(host="10.0.0.2", group=G)
        assert bool(answer["source"]) == is_known
        for text in (answer["reason"] + answer["advice"], alarm(world, "stream-silent")["message"]):
            assert cause in text
            assert ("sender" in text) == (not keys)
    assert list(findings(world)) == checks


def test_doctor_puts_causes_first_and_names_entries_that_match_no_port():
    others = '[[port]]\nname = "edge9"\nkind = "border"\n[[port]]\nname = "vm*"\naccess = 5\n'
    world = build(V4.port(vlan=5) + '[[port]]\nname = "s1-h1"\naccess = 6\n' + V4.port("exchnage") + others)
    V4.router(world)
    found = world.carry_out(doctor(world.queries, {}, []))["findings"]
    assert [each["check"] for each in found[:2]] == ["pim-vlan", "querier-address"]
    assert [each["message"] for each in found if each["check"] == "port-unmatched"] == [
        'The config\'s port[2] has pim, but no port has matched name = "exchnage".',
        'The config\'s port[3] has kind = "border", but no port has matched name = "edge9".',
    ]


def test_why_knows_a_router_by_its_hellos_after_a_restart(ip):
    world = build(ip.port())
    router = ip.router(world)
    world.restart(SELDOM + ip.port(), settle=False)
    run(world, 10)
    for address in (router.address, *ip.secondary(1)):
        answer = ask_why(world, address, ip.group)
        assert answer["port"] == "s1:s1-h1"
        assert answer["advice"].startswith("Check that the router has joined")


def test_a_join_counts_if_it_is_for_mcastds_address_on_another_port():
    world = build(V4.port() + V4.port("s3-h3", own=4, upstream=[]))
    router = V4.router(world, "h3", 3)
    router.ask(V4.own, G, ("S", A))
    assert viewers(world, A) == {"h3"}
    router.ask(V4.own, G)
    assert viewers(world, A) == set()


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

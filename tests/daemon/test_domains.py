"""Domains: streams cross borders only while they are wanted, through failures and restarts."""

import pytest

from mcastd.config.file import ConfigError, load_config
from mcastd.diagnostics.why.answer import why
from tests.support.domains import Network

GROUP = "239.1.1.1"
QUICK = '[membership]\nquery_interval = "4s"\nquery_response_interval = "1s"\n'


def star(config="", key=None):
    """A core and three edges. The first edge has a second uplink, from its other switch."""
    net = Network()
    net.add("core", 3, config, key)
    net.cables = {}
    for number, name in enumerate("abc", 1):
        net.add(name, 2, config, key)
        net.cables[name] = net.plug((name, 1, "up1"), ("core", number, f"to-{name}"))
    net.cables["spare"] = net.plug(("a", 2, "up2"), ("core", 2, "to-a2"))
    for name in net.domains:
        net.add_host(f"{name}1", name, 1)
        net.add_host(f"{name}2", name, 2)
    net.run(3)
    return net


def run_sending(net, seconds, *streams, check=lambda: None):
    def send():
        for sender, group in streams:
            net.hosts[sender].send(group)
        check()

    net.run(seconds, meanwhile=send)


def ask(net, domain, **query):
    procedure = why(net[domain].queries, query, lambda: net.now)
    try:
        while True:
            net.run(next(procedure), every=0.05, meanwhile=getattr(net, "sending", lambda: None))
    except StopIteration as done:
        return done.value


@pytest.mark.parametrize("group", [GROUP, "ff0e::5"])
@pytest.mark.parametrize("key", [None, b"every domain has this key"])
def test_a_stream_crosses_a_border_only_while_it_is_wanted(group, key):
    net = star(key=key)
    sender = net.hosts["b1"]
    run_sending(net, 1, ("b1", group))
    assert net.entered(sender, group) == set()

    net.hosts["a2"].join(group)
    run_sending(net, 1, ("b1", group))
    assert net.viewers(sender, group) == {"a2"}
    assert net.entered(sender, group) == {"core", "a"}

    net.hosts["core1"].join(group)
    net.hosts["a2"].leave(group)
    run_sending(net, 5, ("b1", group))
    assert net.viewers(sender, group) == {"core1"}
    assert net.entered(sender, group) == {"core"}

    net.hosts["core1"].leave(group)
    run_sending(net, 5, ("b1", group))
    assert net.entered(sender, group) == set()
    assert [alarm for domain in net.domains.values() for alarm in domain.alarms()] == []
    assert net.storms == 0


def test_only_the_first_join_and_the_last_leave_are_told():
    net = star()
    net.hosts["b1"].join(GROUP)
    net.run(2)
    told = net.cables["b"][0].reports
    told.clear()
    net.hosts["b2"].join(GROUP)
    net.run(1)
    net.hosts["b1"].leave(GROUP)
    net.run(4)
    assert told == []
    net.hosts["b2"].leave(GROUP)
    net.run(4)
    assert told


def test_a_source_filter_holds_across_borders():
    net = star()
    net.hosts["a1"].join("232.1.1.1", include=[net.hosts["b1"].address])
    run_sending(net, 1, ("b1", "232.1.1.1"), ("c1", "232.1.1.1"))
    assert net.viewers(net.hosts["b1"], "232.1.1.1") == {"a1"}
    assert net.entered(net.hosts["c1"], "232.1.1.1") == set()


def test_floods_and_unicast_cross_once():
    net = star()
    a, c = net.hosts["a2"], net.hosts["c2"]
    for host in (a, c):
        host.emit(host.to(None))
    net.run(1)
    assert net.receivers(a, a.to(None)) == set(net.hosts) - {"a2"}
    assert net.receivers(a, a.to(c)) == {"c2"}


@pytest.mark.parametrize(("failure", "seconds"), [("cut", 1.0), ("silence", 5.5)])
def test_the_second_uplink_takes_over_and_stands_by_again(failure, seconds):
    net = star()
    streams = ("b1", GROUP), ("a1", "239.2.2.2")
    net.hosts["a2"].join(GROUP)
    net.hosts["c2"].join("239.2.2.2")
    run_sending(net, 1, *streams)

    def received():
        return [net.viewers(net.hosts[sender], group) for sender, group in streams]

    assert net["a"].port_row("up2")["kind"] == "standby"
    getattr(net, failure)(net.cables["a"])
    run_sending(net, seconds, *streams, check=received)
    assert received() == [{"a2"}, {"c2"}]
    assert net["a"].alarms() == [("link-down", "up1")]
    assert net["a"].view("alarms")[0]["severity"] == "warning"

    net.mend(net.cables["a"])
    run_sending(net, 8, *streams, check=received)
    assert received() == [{"a2"}, {"c2"}]
    assert net["a"].port_row("up2")["kind"] == "standby"
    assert net["core"].port_row("to-a2")["groups"] == 0
    assert net["a"].alarms() == net["core"].alarms() == []
    assert net.storms == 0


@pytest.mark.parametrize("dead", ["a", "core", "b"])
def test_a_dead_daemon_costs_no_packet_and_no_join_elsewhere(dead):
    net = star(QUICK)
    net.hosts["a2"].join(GROUP)
    run_sending(net, 1, ("b1", GROUP))

    def check():
        assert net.viewers(net.hosts["b1"], GROUP) == {"a2"}

    net[dead].kill()
    net.hosts["c2"].join("239.3.3.3")
    run_sending(net, 25, ("b1", GROUP), ("c1", "239.3.3.3"), check=check)
    assert net.viewers(net.hosts["c1"], "239.3.3.3") == {"c2"}
    neighbour, port = ("a", "up1") if dead == "core" else ("core", f"to-{dead}")
    assert ("neighbour-down", port) in net[neighbour].alarms()

    net[dead].start()
    run_sending(net, 20, ("b1", GROUP), ("c1", "239.3.3.3"), check=check)
    assert net["a"].port_row("up2")["kind"] == "standby"
    assert [alarm for domain in net.domains.values() for alarm in domain.alarms()] == []


def test_a_leave_that_a_dead_daemon_missed_stops_the_stream_after_its_restart():
    net = star()
    net.hosts["a2"].join(GROUP)
    run_sending(net, 1, ("b1", GROUP))
    net["a"].kill()
    net.hosts["a2"].leave(GROUP)
    net["a"].start()
    run_sending(net, 18, ("b1", GROUP))
    assert net.entered(net.hosts["b1"], GROUP) == set()


def test_a_restarted_core_learns_of_joins_on_vlans_that_it_has_never_seen():
    net = star()
    net.hosts["a2"].join(GROUP, vlan=30)
    net.run(2)
    net["core"].kill()
    net["core"].start()
    net.run(2)
    net.run(1, meanwhile=lambda: net.hosts["b1"].send(GROUP, vlan=30))
    assert net.viewers(net.hosts["b1"], GROUP, vlan=30) == {"a2"}


def ring(size, seed, at_once, config=""):
    net = Network(seed)
    names = [f"d{number}" for number in range(size)]
    for name in names:
        net.add(name, 2, config)
        net.add_host(name, name)
    pairs = list(zip(names, names[1:] + names[:1], strict=True))
    net.cables = [net.plug((a, 1, "to-next"), (b, 2, "to-last")) for a, b in pairs[:-1]]
    net.run(0 if at_once else 3)
    net.cables.append(net.plug((names[-1], 1, "to-next"), (names[0], 2, "to-last")))
    return net


def blocked(net):
    return [(d.name, port) for d in net.domains.values() for kind, port in d.alarms() if kind == "port-blocked"]


@pytest.mark.parametrize("at_once", [False, True])
@pytest.mark.parametrize(("size", "seed"), [(2, 0), (3, 0), (3, 1), (4, 2)])
def test_a_ring_is_blocked_in_one_place_and_never_storms(size, seed, at_once):
    net = ring(size, seed, at_once)
    sender = net.hosts["d0"]

    def flood():
        return net.receivers(sender, sender.to(None))

    net.run(12, every=0.05, meanwhile=flood)
    assert flood() == set(net.hosts) - {"d0"}
    [(blocker, port)] = blocked(net)
    assert "ring of domains" in net[blocker].view("alarms")[0]["message"]

    others = [domain for domain in net.domains.values() if domain.name != blocker]
    for domain in others:
        domain.kill()
    net.run(10, meanwhile=flood)
    for domain in others:
        domain.start()
    net.run(3, meanwhile=flood)
    net[blocker].kill()
    net[blocker].start()
    net.run(5, every=0.05, meanwhile=flood)
    assert len(blocked(net)) == 1

    [(blocker, port)] = blocked(net)
    net.cut(next(c for c in net.cables if not any(e.domain.name == blocker and e.name.endswith(port) for e in c)))
    net.run(6)
    assert blocked(net) == []
    assert flood() == set(net.hosts) - {"d0"}
    assert net.storms == 0


def test_a_ring_is_found_where_nothing_is_flooded():
    net = ring(3, 0, at_once=False, config='[unicast]\nmode = "drop"\n')
    net.run(8)
    assert len(blocked(net)) == 1
    net.hosts["d1"].join(GROUP)
    run_sending(net, 1, ("d0", GROUP))
    assert net.viewers(net.hosts["d0"], GROUP) == {"d1"}


def test_a_relay_in_every_domain_sends_one_copy_over_a_border():
    net = star('[[relay]]\ngroups = ["239.1.0.0/16"]\nfrom_vlan = 10\nto_vlans = [20]\n')
    sender = net.hosts["core1"]
    net.hosts["a2"].join(GROUP, vlan=20)
    net.run(5, meanwhile=lambda: sender.send(GROUP, vlan=10))
    got, crossed = net.reach(sender, sender.frame(GROUP, vlan=10))
    assert got == {"a2": [sender.frame(GROUP, vlan=20)]}
    assert list(crossed.values()) == [[sender.frame(GROUP, vlan=10)]]


def test_each_domain_admits_a_stream_against_its_own_border():
    profile = '[[profile]]\ngroups = ["239.1.0.0/16"]\nbandwidth = "600Mbps"\n'
    net = star(profile + '[[port]]\nname = "to-b"\ncapacity = "1Gbps"\n')
    groups = GROUP, "239.1.1.2"
    for group in groups:
        net.hosts["b1"].join(group)
        run_sending(net, 1, ("core1", group))
    assert [net.viewers(net.hosts["core1"], group) for group in groups] == [{"b1"}, set()]
    run_sending(net, 3, *(("core1", group) for group in groups))
    assert ("viewer-refused", "to-b") in net["core"].alarms()


def test_a_border_with_router_gets_every_stream_and_no_other_border_does():
    net = star('[[port]]\nname = "up1"\nswitch = "s1"\nrouter = true\n')
    run_sending(net, 1, ("b1", GROUP))
    assert net.entered(net.hosts["b1"], GROUP) == {"core"}


def test_why_says_where_its_knowledge_ends():
    net = star()
    net.hosts["a2"].join(GROUP)
    net.run(1)
    answer = ask(net, "a", host=net.hosts["a2"].address, group=GROUP)
    assert answer["cause"] == "no-source"
    assert "asked for at s1:up1" in answer["reason"]
    assert answer["advice"] == f"Run `mcastctl why s1:to-a {GROUP}` for mcastd in memory."
    assert [(border["port"], border["far_port"]) for border in answer["borders"]] == [("s1:up1", "s1:to-a")]

    answer = ask(net, "core", host="s1:to-a", group=GROUP)
    assert [border["port"] for border in answer["borders"]] == ["s2:to-b", "s3:to-c"]

    net.sending = lambda: net.hosts["b1"].send(GROUP)
    run_sending(net, 1, ("b1", GROUP))
    answer = ask(net, "core", host="s1:to-a", group=GROUP)
    assert answer["receiving"]
    assert "nothing is known here of the hosts beyond it" in answer["reason"]
    assert [border["port"] for border in answer["borders"]] == ["s2:to-b", "s1:to-a"]


def test_only_the_viewers_own_domain_misses_a_sender():
    net = star()
    net.hosts["a2"].join(GROUP)
    net.run(8)
    assert {name: domain.alarms() for name, domain in net.domains.items() if domain.alarms()} == {
        "a": [("no-source", "a2")]
    }


@pytest.mark.parametrize("tlvs", [b"", b"\x08", b"\x08\x03\x1b[2\x0a\x02\xff\n", b"\x0b\xff" + b"x" * 9])
def test_a_bad_hello_is_harmless(tlvs):
    net = star()
    end = net.cables["b"][1]
    net.carry(end, bytes.fromhex("0180c200000e 0e6d64000004 88cc") + tlvs)
    net.drain()
    border = net["core"].port_row("to-b")["border"]
    assert border["state"] == "up"
    assert border["daemon"].isprintable()
    assert border["far_port"].isprintable()


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ("uplink = 1", "only a border can be an uplink"),
        ('kind = "border"\nigmp_version = 2', "a border needs IGMPv3"),
        ('kind = "border"\nuplink = -1', "uplink"),
    ],
)
def test_a_wrong_border_is_refused(tmp_path, entry, message):
    path = tmp_path / "mcastd.toml"
    path.write_text(f'[[port]]\nname = "x"\n{entry}\n')
    with pytest.raises(ConfigError, match=message):
        load_config(path)


def test_a_join_that_was_missed_is_asked_for_on_the_vlan_of_a_stream_that_nobody_watched():
    net = star()
    sender = net.hosts["b1"]
    net.run(1, meanwhile=lambda: sender.send(GROUP, vlan=30))
    net["b"].kill()
    net.hosts["b2"].join(GROUP, vlan=30)
    net["b"].start()
    net.run(2)
    assert net.viewers(sender, GROUP, vlan=30) == {"b2"}

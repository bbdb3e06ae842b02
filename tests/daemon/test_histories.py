"""Random histories. After every flow-mod: no loop, duplicate or leak. Once settled: every member is served,
and a cut that the daemon calls covered is mended by one flow-mod for each stream, at no cost to other viewers.
"""

import os
import random

import networkx as nx
import pytest

from mcastd.controller.stored import Drain, Stored
from mcastd.diagnostics.verify import verify
from mcastd.lab import shapes
from tests.support.world import World

GROUPS = ["239.1.1.1", "239.129.1.1", "ff05::1:1"]  # the first two share a MAC
TAG_TABLE = 2
RARE = 46, 116, 127  # frames meet a switch whose entries are half installed
ACTS = {"join": 12, "leave": 6, "send": 8, "link": 8, "switch": 2, "control": 2, "wipe": 2, "stall": 2}
ACTS |= dict.fromkeys(["silence", "bfd", "flap", "fill", "remember", "relapse", "pause"], 1) | {"talk": 4}

# A switch whose only port fails BFD looks, to a new daemon, like one that never reports it. Its link stays awaited.
OPERATED = ACTS | {"restart": 3, "reload": 2, "drain": 4, "bfd": 0}


def random_shape(chance):
    size = chance.randint(2, 9)
    links = [(chance.randint(1, switch - 1), switch) for switch in range(2, size + 1)]
    links += [tuple(chance.sample(range(1, size + 1), 2)) for _ in range(chance.randint(0, size))]
    return shapes.from_links(*links)


class History:
    def __init__(self, seed, acts=ACTS):
        self.acts = acts
        self.chance = chance = random.Random(seed)
        shape = random_shape(chance)
        hosts = {f"h{n}": chance.choice(list(shape)) for n in range(chance.randint(3, 9))}
        pairs = {frozenset(ends) for ends in shape.edges()}
        config = f"[protection]\nmax_backups = {chance.choice([1, 4, 16])}\n"
        config += f'[[profile]]\ngroups = ["{GROUPS[2]}"]\nprotection = "{chance.choice(["none", "backup"])}"\n'
        for a, b in pairs:
            config += f'[[link]]\nbetween = ["s{a}", "s{b}"]\nweight = {chance.randint(1, 9)}\n'
            config += f"risks = {chance.choice([[], [], ['a'], ['b'], ['a', 'b']])}\n"
        self.uncapped = "= 16" in config
        self.config = '[sources]\nidle_timeout = "1h"\n' + config
        self.world = World(shape, hosts, self.config, seed)
        self.empty = self.lasting_entries()
        self.hosts = list(self.world.hosts.values())
        self.streams = [(sender, group) for sender in self.hosts[:2] for group in GROUPS]
        self.entitled = set()  # who has wanted what since the fabric was last at rest
        self.hidden_cables = False  # whether a silent one may have passed for two edges, and come back to life
        self.memories = {}  # tree entries that a switch once held
        self.world.after_each_change = self.check_safety

    def lasting_entries(self):
        """Less the flood tree, which stays wherever failures have moved it."""
        floods = bytes.fromhex("0001000808000000")
        return [
            ({key: does for key, does in rules.items() if key[0] != 8 and does != floods}, meters)
            for rules, meters in self.world.contents().values()
        ]

    def wishes(self):
        return {
            (sender.name, group, host.name)
            for sender, group in self.streams
            for host in self.hosts
            if host is not sender and host.wants(sender.address_for(group), group)
        }

    def deliveries(self):
        return {(s.name, group, name) for s, group in self.streams for name in self.world.viewers(s, group)}

    def check_safety(self):
        assert self.deliveries() <= self.entitled, "a leak"
        if not self.hidden_cables:
            first, second = self.hosts[:2]
            for sender, receiver in ((first, None), (first, second), (second, first)):
                assert sender.name not in self.world.receivers(sender, sender.to(receiver)), "an echo"
        for switch in self.world.switches:
            tags = [rule.fields[4] for rule in self.tree_rules(switch).values()]
            assert len(tags) == len(set(tags)), "a tag has two parents"

    def tree_rules(self, switch):
        return {key: r for key, r in self.world.switches[switch].rules.items() if r.table == TAG_TABLE and r.fields}

    def act(self):
        world, chance = self.world, self.chance
        host, group, cable = chance.choice(self.hosts), chance.choice(GROUPS), chance.choice(world.cables)
        switch = chance.choice(list(world.switches))
        match chance.choices(list(self.acts), list(self.acts.values()))[0]:
            case "join":
                # While it changes its filter, a host may be sent what either filter admits, or any source.
                source = [chance.choice(self.hosts[:2]).address_for(group)]
                wish = chance.choice([{}, {}, {"include": source}, {"exclude": source}])
                if (group, None) in host.wishes:
                    self.entitled |= {(sender.name, group, host.name) for sender in self.hosts[:2]}
                host.join(group, **wish)
            case "leave" if host.wishes:
                host.leave(*chance.choice(list(host.wishes)))
            case "send":
                chance.choice(self.hosts[:2]).send(group)
            case "link":
                (world.cut if world.port(cable[0]).carrier else world.mend)(cable)
            case "switch":
                for cable in world.cables:
                    if switch in (cable[0][0], cable[1][0]):
                        world.cut(cable)
            case "control":
                (world.disconnect if switch in world.channels else world.connect)(switch)
            case "stall" if switch in world.channels:
                world.channels[switch].stalled ^= True
            case "wipe":
                world.switches[switch].rules.clear()
                world.switches[switch].meters.clear()
                world.connect(switch)
            case "talk" if not self.hidden_cables:
                host.emit(host.to(chance.choice([None, *self.hosts])))
            case "silence":
                self.hidden_cables = True
                world.silent ^= set(chance.sample(cable, chance.randint(1, 2)))
            case "bfd" if world.port(cable[0]).carrier:
                world.set_ports(cable, live=not world.port(cable[0]).live)
            case "flap":
                for _ in range(3):
                    world.cut(cable)
                    world.mend(cable)
                    world.run(0.06)
            case "fill":
                world.switches[switch].capacity = len(world.switches[switch].rules) + chance.randint(0, 2)
            case "remember":
                self.memories[switch] = self.tree_rules(switch)
            case "relapse" if switch in self.memories:
                rules = world.switches[switch].rules
                for key in self.tree_rules(switch):
                    del rules[key]
                rules.update(self.memories[switch])
                world.connect(switch)
            case "restart":
                world.restart(self.config, [number for number in world.switches if chance.random() < 0.8], settle=False)
            case "reload":
                world.reload(self.config)
            case "drain":
                row = chance.choice([Drain(switch, None), Drain(cable[0][0], world.port(cable[0]).name.decode())])
                world.store(Stored(drains=world.stored.drains ^ {row}))
            case "pause":
                world.now += chance.choice([1, 5])
        self.entitled |= self.wishes()
        for _ in range(chance.choice([0, 1, 3, 10, 40])):
            world.step()
        if chance.random() < 0.3:
            world.run(chance.choice([0.01, 0.12, 0.7]))

    def check_service_amid_trouble(self):
        """With one switch disconnected or full, a cut still leaves no viewer dark who has a path round that switch."""
        world, chance = self.world, self.chance
        switch, before = chance.choice(list(world.switches)), self.deliveries()
        if not (cables := self.working_cables()):
            return
        if chance.random() < 0.5:
            world.disconnect(switch)
        else:
            world.switches[switch].capacity = len(world.switches[switch].rules)
        world.cut(chance.choice(cables))
        world.run(3)
        graph = nx.Graph((a[0], b[0]) for a, b in self.working_cables() if switch not in (a[0], b[0]))
        places = {host.name: host.place[0] for host in self.hosts}
        ends = {wish: (places[wish[0]], places[wish[2]]) for wish in before}
        assert self.deliveries() >= {
            w for w, pair in ends.items() if set(pair) <= set(graph) and nx.has_path(graph, *pair)
        }

    def come_to_rest(self):
        world = self.world
        for switch in world.switches:
            if switch not in world.channels or not world.channels[switch].open:
                world.connect(switch)
            world.channels[switch].stalled = False
            world.switches[switch].capacity = float("inf")
        world.run(5)  # silent links are found, or else their silence ends
        if self.chance.random() < 0.5:
            world.silent.clear()
        while any(switch["full"] for switch in world.view("switches")):
            world.run(1)
        for host in self.hosts:  # as hosts do, repeat each change: a switch that was away lost the first
            for group in GROUPS:
                exclude, sources = host.wishes.setdefault((group, None), (False, ()))
                if exclude or sources:
                    host.join(group, **{"exclude" if exclude else "include": sources})
                else:
                    host.leave(group)
        for sender, group in self.streams:
            sender.send(group)
        world.run(4.5)
        world.settle()
        self.hidden_cables = bool(world.silent)

    def working_cables(self):
        world = self.world
        return [c for c in world.cables if all(world.port(end).live and end not in world.silent for end in c)]

    def check_protection(self):
        world = self.world
        for stream in world.view("streams"):
            if self.uncapped and stream["protection"] == "backup":
                assert all(count["covered"] == count["survivable"] for count in stream["coverage"].values())
        if not self.working_cables():
            return
        cable, before, risks = self.chance.choice(self.working_cables()), self.deliveries(), world.view("risks")
        world.flow_mods.clear()
        world.cut(cable)
        untouched = self.deliveries()
        world.after_each_change = lambda: untouched <= self.deliveries() or pytest.fail("a bystander lost packets")
        world.drain()
        ends = {f"s{switch}" for switch, _ in cable}
        if not any({risk.get("a"), risk.get("b")} == ends for risk in risks):
            hit = {(sender, group) for sender, group, _ in before - untouched}
            assert (self.deliveries(), len(world.stream_mods())) == (before, len(hit))
        world.settle()
        world.after_each_change = self.check_safety
        self.check_service()

    def check_service(self):
        world = self.world
        graph = nx.Graph((a[0], b[0]) for a, b in self.working_cables())
        graph.add_nodes_from(world.switches)
        places = {host.name: host.place[0] for host in self.hosts}
        assert self.deliveries() == {w for w in self.wishes() if nx.has_path(graph, places[w[0]], places[w[2]])}
        sender, known = self.hosts[0], {row["mac"] for row in world.view("hosts")}
        near = {name for name in places if nx.has_path(graph, places[sender.name], places[name])} - {sender.name}
        for host in [None, *self.hosts[1:]]:
            learnt = host and host.mac.hex(":") in known and host.name in near
            assert world.receivers(sender, sender.to(host)) == ({host.name} if learnt else near)
        self.entitled = self.wishes()
        for stream in world.view("streams"):
            wanted = {egress["switch"] for egress in stream["egresses"]}
            for tree in stream["trees"]:
                assert {child for _, child in tree["links"]} - {parent for parent, _ in tree["links"]} <= wanted
        listed = {tree["tag"] for stream in world.view("streams") for tree in stream["trees"] if tree["links"]}
        rules = [rule for switch in world.switches for rule in self.tree_rules(switch).values()]
        assert {rule.fields[4][0].to_bytes(6).hex(":") for rule in rules} == listed


@pytest.mark.parametrize("seed", sorted({*range(int(os.environ.get("MCASTD_HISTORIES", 20))), *RARE}))
def test_random_history(seed, logs):
    history = History(seed)
    world = history.world
    for _ in range(3):
        for _ in range(30):
            history.act()
        history.come_to_rest()
        history.check_service()
        history.check_protection()
        history.check_service_amid_trouble()

    world.silent.clear()
    for cable in world.cables:
        world.mend(cable)
    history.come_to_rest()
    history.check_service()

    for host in history.hosts:
        for wish in list(host.wishes):
            host.leave(*wish)
    world.run(3)
    assert [stream["trees"] for stream in world.view("streams")] == [[]] * len(history.streams)
    for host in history.hosts:  # a port that goes down takes its streams and hosts along
        world.cut([host.place])
        world.mend([host.place])
    world.run(3)
    assert history.lasting_entries() == history.empty
    unexpected = [line for line in logs if "TABLE_FULL" not in line.get("error", "TABLE_FULL")]
    assert unexpected + [line for line in logs if line["event"] in ("packet ignored", "routing failed")] == []


@pytest.mark.parametrize("seed", range(int(os.environ.get("MCASTD_HISTORIES", 12))))
def test_random_history_with_restarts_reloads_and_drains(seed):
    history = History(seed, OPERATED)
    world = history.world
    for _ in range(3):
        for _ in range(30):
            history.act()
        history.come_to_rest()
        history.check_service()
        assert world.carry_out(verify(world.controller))["problems"] == []

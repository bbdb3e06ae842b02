"""Random histories of several domains, judged by an oracle that knows only cables, joins and the relay.

At every moment no host gets a frame twice, or on a VLAN that it should not. At rest, each stream reaches exactly its
viewers, and crosses exactly the borders on the way to them.

For other seeds: `python -m tests.histories.test_domains A B`.
"""

import random
import sys
from itertools import combinations

import networkx as nx
import pytest
import structlog

from tests.support.domains import BORDERS, Network
from tests.support.world import OWN_FAULTS

RELAY = '[[relay]]\ngroups = ["239.1.0.0/16", "ff05::/16"]\nfrom_vlan = 10\nto_vlans = [20]\n'
TIMERS = '[membership]\nquery_interval = "8s"\nquery_response_interval = "1s"\n'
GROUPS = "239.1.0.1", "239.2.0.1", "ff05::1:1"
VLANS = 10, 20, 30
SHORTEST_REST = 6  # seconds in which a silent border is found, and another uplink is chosen
LONGEST_REST = 90  # seconds for a link's hold-down, and for joins that time out border by border


class History:
    def __init__(self, seed):
        self.chance = chance = random.Random(seed)
        self.net = net = Network(seed)
        self.has_relay = chance.random() < 0.6
        self.cables = []
        self.story = []
        names = [f"d{number}" for number in range(chance.randint(2, 4))]
        for index, name in enumerate(names):
            net.add(name, chance.randint(1, 3), self.config)
            for uplink in ("up1", "up2")[: chance.randint(1, 2) if index else 0]:
                self.plug(name, uplink, chance.choice(names[:index]), f"to-{name}{uplink}")
            for number in range(2):
                net.add_host(f"{name}h{number}", name, self.some_switch(name))
        hosts = list(net.hosts.values())
        self.streams = [
            (chance.choice(hosts), group, vlan) for group in GROUPS for vlan in (10, chance.choice((20, 30)))
        ]
        self.run(2)

    @property
    def config(self):
        return TIMERS + RELAY * self.has_relay

    def some_switch(self, name):
        return self.chance.choice(list(self.net[name].switches))

    def plug(self, a, a_port, b, b_port):
        self.cables.append(self.net.plug((a, self.some_switch(a), a_port), (b, self.some_switch(b), b_port)))

    # Operations

    def join(self):
        host = self.chance.choice(list(self.net.hosts.values()))
        sender, group, _ = self.chance.choice(self.streams)
        sources = {self.chance.choice(("include", "exclude")): [sender.address_for(group)]}
        vlan = self.chance.choice(VLANS)
        host.join(group, vlan=vlan, **(sources if self.chance.random() < 0.3 else {}))
        return host.name, group, vlan

    def leave(self):
        wishes = [(host, *wish) for host in self.net.hosts.values() for wish in host.wishes]
        for host, group, vlan in self.chance.sample(wishes, min(1, len(wishes))):
            host.leave(group, vlan)
            return host.name, group, vlan
        return None

    def fail_or_mend_border(self):
        cable = self.chance.choice(self.cables)
        if self.works(cable):
            how = self.chance.choice((self.net.cut, self.net.silence))
        elif cable[0].is_silent:  # a ring that closes with no carrier coming up may storm, as the manual says
            self.net.cut(cable)
            self.net.drain()
            how = self.net.mend
        else:
            how = self.net.mend
        if all(end.domain.is_running for end in cable) or how != self.net.mend:
            how(cable)
        return how.__name__, [(end.domain.name, end.name) for end in cable]

    def cut_or_mend_link(self):
        domain = self.chance.choice(list(self.net.domains.values()))
        if not (domain.cables and domain.is_running):
            return None
        cable = self.chance.choice(domain.cables)
        how = domain.cut if domain.port(cable[0]).carrier else domain.mend
        how(cable)
        return how.__name__, domain.name, cable

    def kill_or_start(self):
        domain = self.chance.choice(list(self.net.domains.values()))
        how = domain.kill if domain.is_running else domain.start
        how()
        return how.__name__, domain.name

    def add_stray_cable(self):
        a, b = self.chance.choice(list(combinations(self.net.domains, 2)))
        name = f"to-stray{len(self.cables)}"
        self.plug(a, name, b, name)
        return a, b, name

    def toggle_relay(self):
        self.start_all()
        self.has_relay = not self.has_relay
        for domain in self.net.domains.values():
            domain.reload(self.config + BORDERS)
        self.net.run(0.1)
        return self.has_relay

    def start_all(self):
        for domain in self.net.domains.values():
            if not domain.is_running:
                domain.start()

    def play(self, steps):
        weights = {
            self.join: 8,
            self.leave: 3,
            self.fail_or_mend_border: 4,
            self.cut_or_mend_link: 2,
            self.kill_or_start: 3,
            self.add_stray_cable: 1,
            self.toggle_relay: 0.5,
        }
        for step in range(1, steps + 1):
            [operation] = self.chance.choices(list(weights), list(weights.values()))
            self.story.append((round(self.net.now, 2), operation.__name__, operation()))
            self.run(self.chance.choice((0, 0.3, 1, 5)))
            if step % 10 == 0:
                self.rest()

    def rest(self):
        self.start_all()
        self.story.append((round(self.net.now, 2), "rest"))
        self.run(SHORTEST_REST)
        for _ in range(LONGEST_REST // 3):
            self.run(3)
            if not self.faults():
                break
        faults = self.faults()
        assert not faults, faults
        for domain in self.net.domains.values():
            domain.check_tables()

    def run(self, seconds):
        self.net.run(seconds, every=0.5, meanwhile=self.send)

    # The oracle

    def send(self):
        for sender, group, vlan in self.streams:
            sender.send(group, vlan=vlan)
            got, _ = self.net.reach(sender, sender.frame(group, vlan=vlan))
            for frames in got.values():
                vlans = [vlan_of(frame) for frame in frames]
                assert len(set(vlans)) == len(vlans), "a duplicate"
                assert set(vlans) <= self.vlans_reached(group, vlan), "a leak"
        for host in list(self.net.hosts.values())[::2]:
            self.net.receivers(host, host.to(None))
        assert self.net.storms == 0, "a storm"

    def vlans_reached(self, group, vlan):
        return {10, 20} if self.has_relay and vlan == 10 and not group.startswith("239.2.") else {vlan}

    def works(self, cable):
        return all(end.passes for end in cable)

    def faults(self):
        part_of = {}
        for domain in self.net.domains.values():
            inside = nx.Graph((a[0], b[0]) for a, b in domain.cables if domain.port(a).carrier)
            inside.add_nodes_from(domain.switches)
            for part in nx.connected_components(inside):
                part_of |= {(domain.name, switch): (domain.name, min(part)) for switch in part}

        def part(end):
            return part_of[end.domain.name, end.place[0]]

        def kind(end):
            return end.domain.port_row(end.name.partition(":")[2])["kind"]

        working = list(filter(self.works, self.cables))
        first_uplinks = {}
        for end, _ in sorted(working, key=lambda cable: cable[0].name.partition(":")[2]):
            if ":up" in end.name:
                first_uplinks.setdefault(part(end), end)
        usable = [cable for cable in working if ":up" not in cable[0].name or cable[0] in first_uplinks.values()]
        in_use = [cable for cable in working if [kind(end) for end in cable] == ["border", "border"]]
        possible, tree = (nx.MultiGraph((part(a), part(b)) for a, b in cables) for cables in (usable, in_use))
        for graph in (possible, tree):
            graph.add_nodes_from(part_of.values())
        is_spanning = nx.number_connected_components(tree) == nx.number_connected_components(possible)
        if not (nx.is_forest(tree) and is_spanning and all(cable in usable for cable in in_use)):
            return [("the wrong borders forward", [[(e.domain.name, e.name, kind(e)) for e in c] for c in working])]

        def part_of_host(host):
            return part_of[host._world.name, host.place[0]]

        faults = []
        for sender, group, vlan in self.streams:
            ways = nx.shortest_path(tree, part_of_host(sender))
            expected = {
                (host.name, each)
                for host in self.net.hosts.values()
                for each in self.vlans_reached(group, vlan)
                if host is not sender
                and part_of_host(host) in ways
                and host.wants(sender.address_for(group), group, each)
            }
            if self.is_superseded(sender, group, vlan):
                expected = set()
            got, crossed = self.net.reach(sender, sender.frame(group, vlan=vlan))
            if (found := {(name, vlan_of(frame)) for name, frames in got.items() for frame in frames}) != expected:
                faults.append((sender.name, group, vlan, "reaches", found, "and not", expected))
            on_the_way = {each for name, _ in expected for each in ways[part_of_host(self.net.hosts[name])][1:]}
            entered = sorted(part(end) for end, frames in crossed.items() for _ in frames)
            if entered != sorted(on_the_way):
                faults.append((sender.name, group, vlan, "enters", entered, "and not", sorted(on_the_way)))
        return faults

    def is_superseded(self, sender, group, vlan):
        """A relayed stream takes the place of its sender's own on the viewers' VLAN."""
        return vlan == 20 and (sender, group, 10) in self.streams and 20 in self.vlans_reached(group, 10)


def vlan_of(frame):
    return int.from_bytes(frame[14:16]) & 0xFFF


def play(seed):
    history = History(seed)
    try:
        history.play(steps=30)
    except AssertionError as error:
        cables = [[f"{end.domain.name} {end.name}" for end in cable] for cable in history.cables]
        error.add_note("\n".join(map(str, [f"at {history.net.now:.2f}, with {cables}", *history.story])))
        raise


@pytest.mark.parametrize("seed", [0, 1, 2, 4, 5])
def test_a_random_history_of_domains(seed):
    play(seed)


if __name__ == "__main__":
    for seed in range(*map(int, sys.argv[1:])):
        with structlog.testing.capture_logs() as lines:
            try:
                play(seed)
                assert not [line for line in lines if line["event"] in OWN_FAULTS]
            except AssertionError as error:
                print(seed, error, *getattr(error, "__notes__", ()))

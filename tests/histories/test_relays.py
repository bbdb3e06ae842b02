"""Random histories of relays. They have a generator and an oracle of their own, and share only the choice of seeds.

After every flow-mod, no copy may be on a VLAN that no relay allows, and none may come twice. At rest, each host gets
exactly the copies that it is owed. A swap or a restart must change no copy at any moment.
"""

import json
import os
import random
from collections import Counter
from ipaddress import ip_address, ip_network
from typing import NamedTuple

import pytest

from mcastd.lab import shapes
from mcastd.model.ports import OWN_MAC_PREFIX
from tests.histories.generating import parse_seeds
from tests.support.drains import drain, undrain
from tests.support.world import World

SEEDS = parse_seeds(os.environ.get("MCASTD_RELAY_HISTORIES", "8"))
STEPS = 30
SHAPE = shapes.from_links((1, 2), (2, 3), (3, 4), (4, 1), (1, 3))  # no one link splits it
VLANS = [None, 10, 20, 30, 40]
RANGES = {"239.1.0.0/16": ["239.1.0.1", "239.1.0.2"], "ff05::/16": ["ff05::1:1"]}
GROUPS = [*RANGES["239.1.0.0/16"], *RANGES["ff05::/16"], "239.2.0.1"]
PROFILES = ['protection = "none"', "", 'protection = "dual"', 'bandwidth = "1Mbps"']
TTL = 8


class Relay(NamedTuple):
    groups: str
    from_vlan: int | None
    to_vlans: list
    routed: bool

    def text(self):
        from_vlan, *to_vlans = (vlan or "untagged" for vlan in (self.from_vlan, *self.to_vlans))
        keys = {"groups": [self.groups], "from_vlan": from_vlan, "to_vlans": to_vlans, "routed": self.routed}
        return "[[relay]]\n" + "".join(f"{key} = {json.dumps(value)}\n" for key, value in keys.items())

    def carries(self, flow, vlan):
        is_listed = ip_address(flow.group) in ip_network(self.groups)
        return is_listed and flow.vlan == self.from_vlan and vlan in self.to_vlans


class Flow(NamedTuple):
    """What one host sends. Each has a source address of its own."""

    sender: str
    vlan: int | None
    group: str
    source: str


class Copy(NamedTuple):
    host: str
    vlan: int | None
    routed: bool


class Story:
    """A world, and what the test itself knows of it: the ports, the relays, the flows and the hosts' joins."""

    def __init__(self, seed):
        self.chance = chance = random.Random(seed)
        self.access = {f"h{number}": chance.choice([None, None, None, *VLANS]) for number in range(1, 8)}
        self.profile = chance.choice(PROFILES)
        self.relays = self.draw_relays()
        self.earlier_relays = []  # allowed until the fabric is at rest
        self.flows = []
        self.cut_cable = None
        self.must_stay = None  # the copies of each flow, during an operation that may change none
        switches = {name: chance.randint(1, 4) for name in self.access}
        self.world = World(SHAPE, switches, self.config(), seed=seed, speed=1_000_000)
        self.world.after_each_change = self.check_each_change

    def draw_relays(self):
        """For each range, none, one or two relays, which have no VLAN in common."""
        relays = []
        for groups in RANGES:
            vlans = self.chance.sample(VLANS, len(VLANS))
            if self.chance.random() < 0.7:  # so that a reload often keeps the source's VLAN
                vlans.sort(key=lambda vlan: vlan != 10)
            for start, end in self.chance.choice([[], [(0, 3)], [(0, 4)], [(0, 5)], [(0, 3), (3, 5)]]):
                relays.append(Relay(groups, vlans[start], vlans[start + 1 : end], self.chance.random() < 0.4))
        return relays

    def config(self):
        ports = [f'[[port]]\nname = "*-{name}"\naccess = {vlan}\n' for name, vlan in self.access.items() if vlan]
        profile = f'[[profile]]\ngroups = ["239.0.0.0/8", "ff05::/16"]\n{self.profile}\n'
        # A viewer that waits on a tagged VLAN which nothing names is not asked after a restart, so each is named.
        vlans = [f'[[vlan]]\nid = {vlan}\nquerier_address = "10.{vlan}.0.1"\n' for vlan in VLANS if vlan]
        return "".join(['sources.idle_timeout = "1h"\n', *ports, profile, *vlans, *map(Relay.text, self.relays)])

    def tag(self, host, vlan):
        return None if self.access[host] else vlan

    def draw_place(self):
        host = self.chance.choice(list(self.access))
        return self.world.hosts[host], self.access[host] or self.chance.choice(VLANS)

    # The oracle

    def allowed(self, flow, vlan, relays):
        """Whether each copy that may be made for a VLAN is routed."""
        return {False} if vlan == flow.vlan else {relay.routed for relay in relays if relay.carries(flow, vlan)}

    def owed(self, flow):
        return {
            Copy(name, vlan, routed)
            for name, host in self.world.hosts.items()
            for vlan in ([self.access[name]] if self.access[name] else VLANS)
            for routed in self.allowed(flow, vlan, self.relays)
            if name != flow.sender and host.wants(flow.source, flow.group, self.tag(name, vlan))
        }

    def frame(self, flow):
        return self.world.hosts[flow.sender].frame(
            flow.group, flow.source, vlan=self.tag(flow.sender, flow.vlan), ttl=TTL
        )

    def copies(self, flow):
        """Count what one packet becomes. A copy must be the packet itself, or else be routed in every respect."""
        sender = self.world.hosts[flow.sender]
        _, sent = untagged(self.frame(flow))
        found = Counter()
        for name, frames in sender.reach(self.frame(flow)).items():
            for tag, frame in map(untagged, frames):
                assert not (tag and self.access[name]), f"{name} gets a tag on its access port"
                if frame != sent:
                    assert (frame[6:9], frame[21 if ":" in flow.group else 22]) == (OWN_MAC_PREFIX, TTL - 1)
                found[Copy(name, tag or self.access[name], frame != sent)] += 1
        return found

    def check_each_change(self):
        most = 2 if "dual" in self.profile else 1
        for flow in self.flows:
            found = self.copies(flow)
            for copy in found:
                assert copy.routed in self.allowed(flow, copy.vlan, self.relays + self.earlier_relays), (
                    f"{flow} leaks as {copy}"
                )
            per_vlan = Counter((copy.host, copy.vlan) for copy in found.elements())
            assert max(per_vlan.values(), default=0) <= most, f"{flow} comes too often: {found}"
            if self.must_stay:
                assert found.keys() == self.must_stay[flow], f"{flow} is disturbed"

    def check_at_rest(self):
        self.world.run(3)  # for the queries that follow a leave
        self.world.settle()
        self.earlier_relays = []
        self.must_stay = None
        self.check_each_change()
        self.world.check_tables()
        for flow in self.flows:
            assert self.copies(flow).keys() == self.owed(flow), flow

    # Operations

    def join(self):
        for _ in range(3):
            host, vlan = self.draw_place()
            group = self.chance.choice([*GROUPS, *(flow.group for flow in self.flows)])
            sources = [flow.source for flow in self.flows if flow.group == group][:1]
            source_filter = self.chance.choice([{}, {}, {"include": sources}, {"exclude": sources}])
            host.join(group, vlan=self.tag(host.name, vlan), **source_filter)

    def leave(self):
        if wishes := [(host, *wish) for host in self.world.hosts.values() for wish in host.wishes]:
            host, group, tag = self.chance.choice(wishes)
            host.leave(group, tag)

    def send(self):
        if len(self.flows) == 5:
            return
        group = self.chance.choice(GROUPS)
        sources = [relay.from_vlan for relay in self.relays if group in RANGES[relay.groups]]
        places = [self.draw_place() for _ in range(8)]
        host, vlan = next((place for place in places if place[1] in sources), places[0])
        number = 100 + len(self.flows)
        flow = Flow(host.name, vlan, group, f"fd00::{number}" if ":" in group else f"10.0.0.{number}")
        host.emit(self.frame(flow))
        self.flows.append(flow)

    def reload(self):
        self.earlier_relays, self.relays = self.relays, self.draw_relays()
        self.world.reload(self.config())

    def cut_or_mend(self):
        if self.cut_cable:
            self.world.mend(self.cut_cable)
            self.cut_cable = None
            self.world.run(10)
        else:
            self.cut_cable = self.chance.choice(self.world.cables)
            self.world.cut(self.cut_cable)

    def swap(self):
        """Drain a link, which has every tree on it swapped."""
        if self.cut_cable or not all(link["up"] for link in self.world.view("links")):
            return
        ends = [f"s{switch}" for switch, _ in self.chance.choice(self.world.cables)]
        self.hold_still()
        drain(self.world, *ends)
        self.world.settle()
        undrain(self.world, *ends)

    def restart(self):
        self.hold_still()
        self.start_again()

    def take_over(self):
        self.hold_still()
        self.world.take_over(self.config())

    def restart_with_changes(self):
        """A viewer leaves and the relays change while no daemon runs."""
        self.earlier_relays, self.relays = self.relays, self.draw_relays()
        if wishes := self.draw_place()[0].wishes:
            wishes.popitem()
        self.start_again()
        self.world.run(15)  # until provisional viewers have gone

    def hold_still(self):
        self.must_stay = {flow: self.owed(flow) for flow in self.flows}

    def start_again(self):
        order = self.chance.sample(list(self.world.switches), len(self.world.switches))
        self.world.restart(self.config(), order[1:], settle=False)
        self.world.run(self.chance.choice([0, 0, 2]))
        self.world.connect(order[0])


OPERATIONS = {
    Story.join: 6,
    Story.leave: 2,
    Story.send: 2,
    Story.reload: 3,
    Story.cut_or_mend: 2,
    Story.swap: 1,
    Story.restart: 1,
    Story.take_over: 1,
    Story.restart_with_changes: 1,
}


def untagged(frame):
    """Return a frame's VLAN ID, and the frame without its tag."""
    if frame[12:14] != b"\x81\x00":
        return None, frame
    return int.from_bytes(frame[14:16]) & 0xFFF, frame[:12] + frame[16:]


@pytest.mark.parametrize("seed", SEEDS)
def test_random_history_of_relays(seed):
    story = Story(seed)
    drawn = story.chance.choices(list(OPERATIONS), list(OPERATIONS.values()), k=STEPS)
    for operation in (Story.send, Story.join, Story.send, Story.join, *drawn):
        print(operation.__name__, story.relays)  # shown if the test fails
        operation(story)
        story.check_at_rest()

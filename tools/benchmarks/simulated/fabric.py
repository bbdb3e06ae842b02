"""Simulated switches with their cables and hosts, and whether their entries take a stream to a viewer."""

import asyncio
import itertools
from collections.abc import AsyncIterator, Iterable
from contextlib import asynccontextmanager
from functools import partial
from random import Random
from typing import NamedTuple

from mcastd.forwarding.entries import Match, Output, SetSource, Table
from mcastd.forwarding.readback import outputs_of
from mcastd.model.addresses import Address
from mcastd.model.frames import ETH_IPV4
from mcastd.model.ports import BOUNCE_MAC, BOUNCED_MAC
from mcastd.model.streams import TEST_TAG
from mcastd.southbound.codec.flows import encode_match
from tools.benchmarks.simulated.hosts import Host
from tools.benchmarks.simulated.switch import Switch


class Writes(NamedTuple):
    flow_mods: int
    meter_mods: int

    def __str__(self) -> str:
        return f"{self.flow_mods:,} flow-mods, {self.meter_mods:,} meter-mods"


class Stream:
    def __init__(self, sender: Host, group: Address, viewers: list[Host]) -> None:
        self.sender = sender
        self.group = group
        self.viewers = viewers
        match = Match(eth_type=ETH_IPV4, vlan_vid=0, ipv4_src=sender.address, ipv4_dst=group)
        self.deliver_match = encode_match(match)
        self.ingress_match = encode_match(match._replace(in_port=sender.port, eth_src=sender.mac))

    def root_ports(self) -> list[int]:
        """Return the trunks on which the root's entry sends this stream."""
        ingress = self.sender.switch.tables.find(Table.INGRESS, self.ingress_match)
        assert ingress is not None
        return outputs_of(ingress)


class Fabric:
    def __init__(self, links: Iterable[tuple[int, int]], with_hosts: Iterable[int], hosts_each: int) -> None:
        """Switches go by numbers from 0."""
        self.switches: dict[int, Switch] = {}
        self.hosts: list[list[Host]] = []  # for each switch that has some
        self._peers: dict[tuple[Switch, int], tuple[Switch, int]] = {}
        for ends in links:
            a, b = (self._next_port(number) for number in ends)
            for near, far in (a, b), (b, a):
                self._peers[near] = far
                near[0].ports[near[1]] = partial(_pass_probe, *near, *far)
        self._host_numbers = itertools.count(1)
        for number in with_hosts:
            self.hosts.append([self.add_host(number) for _ in range(hosts_each)])

    @staticmethod
    def leaf_spine(leaves: int, spines: int, hosts_each: int = 4) -> "Fabric":
        links = [(leaf, leaves + spine) for leaf in range(leaves) for spine in range(spines)]
        return Fabric(links, range(leaves), hosts_each)

    @property
    def links(self) -> int:
        return len(self._peers) // 2

    def add_host(self, switch_number: int) -> Host:
        """Plug a host into a new port, before the switch connects. `plan_streams` does not use it."""
        host = Host(*self._next_port(switch_number), next(self._host_numbers))
        host.switch.ports[host.port] = host.on_frame
        return host

    def cut(self, switch: Switch, port: int) -> None:
        """Take the link at this port down, at both ends."""
        far_switch, far_port = self._peers[switch, port]
        switch.report_down(port)
        far_switch.report_down(far_port)

    def far_end(self, switch: Switch, port: int) -> tuple[Switch, int]:
        return self._peers[switch, port]

    def writes(self) -> Writes:
        """Count all that controllers have written so far, to every table of every switch."""
        tables = [switch.tables for switch in self.switches.values()]
        return Writes(sum(each.flow_mods.total() for each in tables), sum(each.meter_mods for each in tables))

    def flow_mods(self, *tables: int) -> int:
        return sum(switch.tables.flow_mods[table] for switch in self.switches.values() for table in tables)

    @asynccontextmanager
    async def connected(self, port: int) -> AsyncIterator[None]:
        tasks = [asyncio.create_task(switch.stay_connected(port)) for switch in self.switches.values()]
        try:
            yield
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.wait(tasks)

    def plan_streams(self, count: int, egresses: int, seed: int = 0) -> list[Stream]:
        """Each has its own group, and its sender and viewers are on different switches."""
        chance, streams = Random(seed), []
        for number in range(count):
            sender, *viewers = map(chance.choice, chance.sample(self.hosts, 1 + egresses))
            streams.append(Stream(sender, (0xEF010000 + number).to_bytes(4), viewers))
        return streams

    def delivers_to_all(self, stream: Stream, tag: bytes | None = None) -> bool:
        return all(self.delivers(stream, viewer, tag) for viewer in stream.viewers)

    def delivers(self, stream: Stream, viewer: Host, tag: bytes | None = None) -> bool:
        """Follow the entries back from the viewer to the root, over links that are up.

        `tag` asks about a tree that the root doesn't write.
        """
        switch, root = viewer.switch, stream.sender.switch
        ingress = root.tables.find(Table.INGRESS, stream.ingress_match)
        deliver = switch.tables.find(Table.DELIVER, stream.deliver_match)
        if not (ingress and deliver and Output(viewer.port) in deliver.actions):
            return False
        followed = tag or next((action.mac for action in ingress.actions if isinstance(action, SetSource)), b"")
        in_port, entry = switch.tables.find_tag(followed)
        if entry is None or entry.goto != Table.DELIVER:
            return False
        for _ in self.switches:
            if in_port in switch.down_ports:
                break
            switch, out_port = self._peers[switch, in_port]
            if switch is root:
                return tag is not None or out_port in outputs_of(ingress)
            in_port, entry = switch.tables.find_tag(followed)
            if entry is None or out_port not in outputs_of(entry):
                break
        return False

    def _next_port(self, number: int) -> tuple[Switch, int]:
        switch = self.switches.get(number) or self.switches.setdefault(number, Switch(number + 1))
        return switch, len(switch.ports) + 1


def _pass_probe(near: Switch, near_port: int, far: Switch, far_port: int, frame: bytes) -> None:
    if frame[6:12] == TEST_TAG:
        far.tables.test_frames[far_port] += 1
    if frame[12:14] != b"\x88\xcc":
        return
    if frame[6:12] == BOUNCE_MAC and (far_port, True) in far.tables.probed:
        far, far_port, frame = near, near_port, frame[:6] + BOUNCED_MAC + frame[12:]
    if (far_port, False) in far.tables.probed:
        far.packet_in(far_port, Table.CLASSIFY, frame)

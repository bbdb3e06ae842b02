"""What an earlier run knew of a switch, read back from the entries that it left there.

This is the inverse of the builders here, for the layout in `schema.py`. An entry of any other shape is left out, and so
is removed from the switch.
"""

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import NamedTuple

from mcastd.forwarding import group_ids
from mcastd.forwarding.entries import (
    Action,
    Entry,
    Flow,
    Group,
    Match,
    Meter,
    Output,
    PopVlan,
    SetDestination,
    SetSource,
    SetVlan,
    Table,
    ToGroup,
    Unknown,
    vlan_of,
)
from mcastd.forwarding.notes import RouterNote, TagNote, read_note
from mcastd.forwarding.schema import KNOWN, ON_LAG, PORT, SPECIAL, Classify
from mcastd.model.addresses import Mac, Vlan
from mcastd.model.ports import PortKind
from mcastd.model.streams import TAG_PREFIX, Stream, Tag

_BRANCH = Table.TREE, KNOWN  # a table and a priority
_DELIVERY = Table.DELIVER, KNOWN


class Delivered(NamedTuple):
    """One switch's entry for the viewers of one stream."""

    key: Hashable
    ports: frozenset[int]
    sender: Mac | None  # the source MAC that it restores
    copies: tuple[tuple[int, Vlan], ...]  # each port, with the VLAN ID that a copy has there


@dataclass(slots=True)
class Found:
    """What one switch holds. Ports are given by number."""

    kinds: dict[int, PortKind] = field(default_factory=dict)
    members: set[int] = field(default_factory=set)  # of LAGs
    standbys: list[int] = field(default_factory=list)  # those of them that were not in use
    tested: list[int] = field(default_factory=list)  # trunks whose links were being tested for loss
    roots: list[Flow] = field(default_factory=list)
    branches: dict[Tag, Flow] = field(default_factory=dict)
    deliveries: dict[Stream, Delivered] = field(default_factory=dict)
    routers: list[RouterNote] = field(default_factory=list)
    tag_forms: list[TagNote] = field(default_factory=list)
    flood_ports: list[int] = field(default_factory=list)
    hosts: list[tuple[int, Vlan, Mac]] = field(default_factory=list)  # each with the VLAN ID on the wire
    locators: dict[tuple[Vlan, Mac], Mac] = field(default_factory=dict)
    meters: dict[int, Meter] = field(default_factory=dict)
    groups: list[Group] = field(default_factory=list)
    detour_hops: list[Flow] = field(default_factory=list)
    # By key, the entries that can't be accounted for until other switches have connected.
    unclaimed: dict[Hashable, Entry] = field(default_factory=dict)

    def kind_of(self, port: int) -> PortKind | None:
        kind = self.kinds.get(port)
        return PortKind.MEMBER if kind is PortKind.EDGE and port in self.members else kind

    def add(self, flow: Flow) -> None:
        if flow.match.other or Unknown in map(type, flow.actions):
            return
        place = flow[:2]
        if place == _BRANCH:
            self._add_branch(flow)
        elif place == _DELIVERY:
            self._add_delivery(flow)
        elif flow.table < Table.DELIVER:
            self._add_other_multicast(flow)
        else:
            self._add_bridging(flow)

    def _add_branch(self, flow: Flow) -> None:
        tag = flow.match.eth_src
        if flow.match.in_port is not None and type(tag) is bytes and flow.meter is None and tag not in self.branches:
            self.branches[tag] = self.unclaimed[flow.key] = flow

    def _add_delivery(self, flow: Flow) -> None:
        if (stream := delivered_stream(flow)) and flow.meter is None:
            key = flow.key
            sender = next((action.mac for action in flow.actions if type(action) is SetSource), None)
            self.deliveries[stream] = Delivered(key, frozenset(outputs_of(flow)), sender, copies_of(flow))
            self.unclaimed[key] = flow

    def _add_other_multicast(self, flow: Flow) -> None:
        port = flow.match.in_port
        if port is None:
            return
        if flow.table == Table.CLASSIFY:
            if flow.priority == Classify.DETOUR:
                self.detour_hops.append(flow)
                self.unclaimed[flow.key] = flow
            elif flow.goto == Table.TREE:
                self.kinds[port] = PortKind.TRUNK
            elif flow.priority == Classify.LOSS_TEST:
                self.tested.append(port)
            elif flow.priority == Classify.STREAM + ON_LAG:
                self.members.add(port)
                if flow.goto is None:
                    self.standbys.append(port)
        elif flow.table == Table.INGRESS:
            if flow.priority == PORT:
                self.kinds.setdefault(port, PortKind.EDGE)
            elif flow.priority == KNOWN and (flow.idle_timeout or flow.actions):  # or else it drops a rival
                self.roots.append(flow)
        else:
            note = read_note(flow.match)
            if isinstance(note, RouterNote):
                self.routers.append(note)
            elif note:
                self.tag_forms.append(note)

    def _add_bridging(self, flow: Flow) -> None:
        if flow.table == Table.LEARN:
            self._add_learning(flow)
            return
        match flow.table, flow.match, flow.actions:
            case Table.ROUTE, Match(vlan_vid=int(vid), eth_dst=bytes(locator)), (SetDestination(mac), *_):
                self.locators[vlan_of(vid), mac] = locator
            case (Table.UNICAST, _, (SetDestination(),)) | (Table.ROUTE, _, (Output() | ToGroup(),)) if (
                flow.meter is None
            ):
                self.unclaimed[flow.key] = flow

    def _add_learning(self, flow: Flow) -> None:
        port, mac, _, vid = flow.match[:4]
        if port is None:
            return
        if flow.priority == PORT and flow.goto == Table.FLOOD:
            self.flood_ports.append(port)
        elif flow.priority == SPECIAL and flow.goto is None:  # only a blocked port gives its BPDUs to the daemon
            self.kinds.setdefault(port, PortKind.LOOPED)
        elif flow.priority == KNOWN and isinstance(mac, bytes) and vid is not None:
            self.hosts.append((port, vlan_of(vid), mac))


def delivered_stream(flow: Flow) -> Stream | None:
    """Return the stream that an entry of the deliver table is for."""
    match = flow.match
    source = match.ipv4_src or match.ipv6_src
    group = match.ipv4_dst or match.ipv6_dst
    if type(source) is bytes and type(group) is bytes and match.vlan_vid is not None:
        return Stream(vlan_of(match.vlan_vid) or None, source, group)  # VLAN 0 only gives a priority
    return None


def outputs_of(flow: Flow) -> list[int]:
    """Return the ports by which an entry sends frames while every link works."""
    return [port for action in flow.actions if (port := port_of(action)) is not None]


def port_of(action: Action) -> int | None:
    """Return the port that an action outputs to, by itself or as a group's first choice."""
    if type(action) is Output:
        return action.port
    return group_ids.ports_of(action.id)[0] if type(action) is ToGroup else None


def copies_of(flow: Flow) -> tuple[tuple[int, Vlan], ...]:
    """Return each output of an entry of the deliver table, with the VLAN ID that the frame then has."""
    vlan = vlan_of(flow.match.vlan_vid or 0)
    copies = []
    for action in flow.actions:
        if type(action) is Output:
            copies.append((action.port, vlan))
        elif type(action) is SetVlan:
            vlan = action.vlan
        elif type(action) is PopVlan:
            vlan = None
    return tuple(copies)


def written_tags(root: Flow) -> dict[Tag, list[int]]:
    """Return the tree tags that a root's entry writes, each with the ports that it leaves by."""
    tags: dict[Tag, list[int]] = {}
    ports: list[int] = []
    for action in root.actions:
        if isinstance(action, SetSource) and action.mac.startswith(TAG_PREFIX):
            ports = tags[action.mac] = []
        elif (port := port_of(action)) is not None:
            ports.append(port)
    return tags

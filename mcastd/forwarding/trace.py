"""Following a packet through entries as the switches hold them, with no knowledge of what they are for."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from operator import itemgetter
from typing import Any

from mcastd.forwarding.entries import (
    CONTROLLER,
    IN_PORT,
    Action,
    EnterLag,
    Flow,
    Group,
    Masked,
    Match,
    Output,
    PopVlan,
    SetDestination,
    SetInPort,
    SetSource,
    SetVlan,
    ToGroup,
    vlan_vid,
)
from mcastd.model.ports import Port, SwitchId

_Candidates = list[tuple[Flow, list[tuple[int, int, int]]]]  # each with the index, value and mask of its masked fields


class Pipeline:
    """One switch's groups, and its flows, hashed by whichever fields each matches exactly."""

    def __init__(self, groups: Iterable[Group] = (), is_live: Callable[[int], bool] = lambda port: True) -> None:
        self._groups = {group.id: group for group in groups}
        self._is_live = is_live
        self._tables: dict[int, dict[tuple[int, ...], tuple[Callable[[Match], Any], dict[Any, _Candidates]]]] = {}

    def add(self, flow: Flow) -> None:
        """Add a flow entry. An entry with a match field that mcastd doesn't know will match no packet."""
        match = flow.match
        exact = tuple(index for index, value in enumerate(match) if not (value is None or isinstance(value, Masked)))
        masked = [(i, *map(int.from_bytes, value)) for i, value in enumerate(match) if isinstance(value, Masked)]
        shapes = self._tables.setdefault(flow.table, {})
        key_of, buckets = shapes.get(exact) or shapes.setdefault(exact, (itemgetter(*exact), {}))
        buckets.setdefault(key_of(match), []).append((flow, [(i, value, mask) for i, value, mask in masked]))

    def bucket(self, group: int) -> tuple[Action, ...]:
        """Return the actions that a group carries out just now."""
        buckets = self._groups[group].buckets if group in self._groups else ()
        return next((actions for port, actions in buckets if self._is_live(port)), ())

    def find(self, table: int, packet: Match) -> Flow | None:
        """Return the entry of a table that matches a packet with the highest priority."""
        best = None
        fields = list[Any](packet)
        for key_of, buckets in self._tables.get(table, {}).values():
            for flow, masked in buckets.get(key_of(packet), ()):
                if (best is None or flow.priority > best.priority) and all(
                    fields[i] is not None and int.from_bytes(fields[i]) & mask == value for i, value, mask in masked
                ):
                    best = flow
        return best


@dataclass(slots=True)
class Trace:
    exits: list[tuple[Port, Match]] = field(default_factory=list)  # by ports that are on no link
    ends: dict[SwitchId, tuple[int, Flow | None]] = field(default_factory=dict)  # the last table on each switch
    loop: Port | None = None  # where it arrived a second time, unchanged
    unread: bool = False  # whether it reached a switch whose entries are not known


def trace(pipelines: Mapping[SwitchId, Pipeline], links: Mapping[Port, Port], port: Port, packet: Match) -> Trace:
    """Follow a packet that arrives on a port, and every copy of it, through the fabric."""
    result = Trace()
    arrivals = [(port, packet)]
    seen = set()
    while arrivals:
        arrival = arrivals.pop()
        port, packet = arrival
        if arrival in seen:
            result.loop = port
        elif port.switch not in pipelines:
            result.unread = True
        else:
            seen.add(arrival)
            for way_out, copy in _cross(pipelines[port.switch], port, packet, result):
                if way_out in links:
                    arrivals.append((links[way_out], copy))
                else:
                    result.exits.append((way_out, copy))
    return result


def _cross(pipeline: Pipeline, port: Port, packet: Match, result: Trace) -> list[tuple[Port, Match]]:
    copies: list[tuple[Port, Match]] = []

    def apply(actions: Iterable[Action], packet: Match, arrival: int) -> tuple[Match, int]:
        """Carry out actions. Return the packet afterwards, and the port on which it then counts as having arrived."""
        for action in actions:
            match action:
                case Output(number) if number not in (arrival, CONTROLLER):
                    way_out = Port(port.switch, arrival if number == IN_PORT else number)
                    copies.append((way_out, packet._replace(in_port=None)))
                case ToGroup(group):
                    apply(pipeline.bucket(group), packet, arrival)
                case SetInPort(number):
                    arrival = number
                    packet = packet._replace(in_port=number)
                case SetSource(mac):
                    packet = packet._replace(eth_src=mac)
                case SetDestination(mac):
                    packet = packet._replace(eth_dst=mac)
                case SetVlan(vlan):
                    packet = packet._replace(vlan_vid=vlan_vid(vlan))
                case EnterLag(number):
                    packet = packet._replace(in_port=number)
                case PopVlan():
                    packet = packet._replace(vlan_vid=vlan_vid(None))
        return packet, arrival

    table = 0
    arrival = port.number
    packet = packet._replace(in_port=arrival)
    while flow := pipeline.find(table, packet):
        packet, arrival = apply(flow.actions, packet, arrival)
        if flow.goto is None or flow.goto <= table:
            break
        table = flow.goto
    result.ends[port.switch] = table, flow
    return copies

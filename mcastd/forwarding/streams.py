"""The entries that carry a stream: one at its root, one on each switch of a tree, and one at each egress."""

from collections.abc import Callable, Container, Iterable, Sequence
from functools import lru_cache
from math import ceil
from typing import NamedTuple, TypeAlias

from mcastd.engine.algorithms.tree import Tree
from mcastd.forwarding.entries import (
    Action,
    Flow,
    Match,
    Meter,
    Placement,
    SetDestination,
    SetDscp,
    SetQueue,
    SetSource,
    Table,
    vlan_of,
    vlan_vid,
)
from mcastd.forwarding.matches import outputs, retag
from mcastd.forwarding.schema import KNOWN
from mcastd.model.addresses import IPV4, Mac, Vlan, group_mac
from mcastd.model.frames import ETH_IPV4, ETH_IPV6
from mcastd.model.policy import PRIORITY_TAG
from mcastd.model.ports import Port, PortsBySwitch, SwitchId
from mcastd.model.profiles import Profile
from mcastd.model.streams import EntryPoint, Stream, Tag

_LEAST_BURST, _MOST_BURST = 160, 4_000_000  # kilobits. OVS counts a bucket's bits in 32 bits
_TREE, _DELIVER = Table.TREE, Table.DELIVER  # an enum's member is slow to look up


TrunkOutputs: TypeAlias = Callable[[SwitchId, Iterable[int]], tuple[Action, ...]]  # for some of a switch's trunks


def plain_outputs(switch: SwitchId, ports: Iterable[int]) -> tuple[Action, ...]:
    return outputs(ports)


class Live(NamedTuple):
    """A tree that carries its stream."""

    tag: Tag
    tree: Tree
    unresolved: Sequence[int] = ()  # the root's outputs to switches that have yet to connect
    leave_by: TrunkOutputs = plain_outputs


def root_actions(live: Iterable[Live]) -> tuple[Action, ...]:
    actions: list[Action] = []
    for tag, tree, unresolved, leave_by in live:
        if children := [*unresolved, *(link.tail_port for link in tree.links if link.tail == tree.root)]:
            actions += SetSource(tag), *leave_by(tree.root, children)
    return tuple(actions)


def ingress_match(stream: Stream, entry: EntryPoint) -> Match:
    return _match(stream, entry.wire_vlan, entry.port.number, entry.mac)


def read_ingress_match(switch: SwitchId, match: Match, access: int | None = None) -> tuple[Stream, EntryPoint] | None:
    """Undo `ingress_match`, on a port with this access VLAN."""
    source = match.ipv4_src or match.ipv6_src
    group = match.ipv4_dst or match.ipv6_dst
    if match.in_port is None or match.vlan_vid is None:
        return None
    if not (isinstance(match.eth_src, bytes) and isinstance(source, bytes) and isinstance(group, bytes)):
        return None
    wire_vlan = vlan_of(match.vlan_vid)
    return Stream(wire_vlan or access, source, group), EntryPoint(Port(switch, match.in_port), match.eth_src, wire_vlan)


def marks(profile: Profile) -> tuple[Action, ...]:
    """Return what the root does to each packet before any copy is made."""
    return (() if profile.dscp is None else (SetDscp(profile.dscp),)) + queueing(profile)


def queueing(profile: Profile) -> tuple[Action, ...]:
    """Return the choice of a queue. Unlike a DSCP, that must be made on each switch."""
    return () if profile.queue is None else (SetQueue(profile.queue),)


def policer(number: int, bandwidth: int, headroom: float, burst: float) -> Meter:
    """Return a stream's meter. Its bucket must hold the largest frames, or they would never pass."""
    kilobits = min(ceil(bandwidth * (1 + headroom) / 1000), 0xFFFFFFFF)
    return Meter(number, kilobits, min(max(ceil(kilobits * burst), _LEAST_BURST), _MOST_BURST), kilobits=True)


def ingress_entry(
    stream: Stream,
    entry: EntryPoint,
    live: Sequence[Live],
    idle_timeout: int,
    first: tuple[Action, ...] = (),
    meter: int | None = None,
    keeps_priority: bool = False,
) -> Flow:
    """Return the entry that sends one copy down each live tree. With none, it keeps the stream from the daemon.

    It writes the group's MAC, since a bridge upstream may have turned the stream into unicast, which hosts would drop.
    An entry with no idle timeout always writes it, so that a later run can tell the entry from one that drops.
    """
    goto = Table.DELIVER if any(each.tree.root in each.tree.egresses for each in live) else None
    copies = root_actions(live)
    actions = first if keeps_priority else retag(entry.wire_vlan, stream.vlan) + first
    if copies or goto or not idle_timeout:
        actions += SetDestination(group_mac(stream.group)), *copies
    return Flow(Table.INGRESS, KNOWN, ingress_match(stream, entry), actions, goto, meter, idle_timeout)


def drop_entries(stream: Stream, places: Iterable[EntryPoint]) -> list[Placement]:
    return [(place.port.switch, Flow(Table.INGRESS, KNOWN, ingress_match(stream, place))) for place in places]


def tree_entries(
    tag: Tag,
    tree: Tree,
    first: tuple[Action, ...] = (),
    unresolved: PortsBySwitch | None = None,
    only: Container[SwitchId] | None = None,
    leave_by: TrunkOutputs = plain_outputs,
) -> list[Placement]:
    """Return a tree's entries. Leaves come first, so that a graft's attachment point is written last."""
    children = tree.child_ports()
    if unresolved:
        for switch, ports in unresolved.items():
            children.setdefault(switch, []).extend(ports)
    entries: list[Placement] = []
    for switch, link in tree.uplinks.items():
        if only is not None and switch not in only:
            continue
        flow = _leaf_flow(tag, link.head_port, first)
        if switch in children or switch not in tree.egresses:
            goto = _DELIVER if switch in tree.egresses else None
            actions = first + leave_by(switch, children[switch]) if switch in children else first
            flow = Flow(_TREE, KNOWN, flow.match, actions, goto)
        entries.append((switch, flow))
    return entries[::-1]


@lru_cache(maxsize=8192)
def _leaf_flow(tag: Tag, in_port: int, actions: tuple[Action, ...]) -> Flow:
    """Return the entry of an egress with no children. Those whose uplinks have the same number share one."""
    return Flow(_TREE, KNOWN, Match(in_port, tag), actions, _DELIVER)


def deliver_entries(
    stream: Stream, sender: Mac, egress: SwitchId, copies: tuple[Action, ...], keeps_priority: bool = False
) -> list[Placement]:
    """Return the entry that restores both MAC addresses, which trees and detours overwrite, and makes the copies."""
    build = _shared_deliver_flow if len(copies) == 1 else _deliver_flow
    return [(egress, build(stream, sender, copies, keeps_priority))]


def _deliver_flow(stream: Stream, sender: Mac, copies: tuple[Action, ...], keeps_priority: bool) -> Flow:
    match, restore = _deliver_parts(stream, sender, keeps_priority)
    return Flow(_DELIVER, KNOWN, match, restore + copies)


_shared_deliver_flow = lru_cache(maxsize=4096)(_deliver_flow)  # for egresses whose one viewer has the same port number


@lru_cache(maxsize=4096)
def _deliver_parts(stream: Stream, sender: Mac, keeps_priority: bool) -> tuple[Match, tuple[Action, ...]]:
    """Return the match and the first actions of a stream's *deliver* entries, which all of its egresses share."""
    match = _match(stream, PRIORITY_TAG if keeps_priority else stream.vlan)
    return match, (SetSource(sender), SetDestination(group_mac(stream.group)))


def _match(stream: Stream, wire_vlan: Vlan, in_port: int | None = None, sender: Mac | None = None) -> Match:
    """Return the match for a stream. It uses the IP addresses, since many groups share each MAC address."""
    if len(stream.group) == IPV4:
        return Match(in_port, sender, ETH_IPV4, vlan_vid(wire_vlan), None, stream.source, stream.group)
    return Match(in_port, sender, ETH_IPV6, vlan_vid(wire_vlan), ipv6_src=stream.source, ipv6_dst=stream.group)

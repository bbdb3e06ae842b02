"""The entries that carry a stream: one at its root, one on each switch of a tree, and one at each egress."""

from collections.abc import Container, Iterable, Sequence
from math import ceil
from typing import NamedTuple

from mcastd.engine.algorithms.tree import Tree
from mcastd.engine.inheritance import Stubs
from mcastd.forwarding.entries import (
    Action,
    Flow,
    Match,
    Meter,
    Placement,
    SetDscp,
    SetQueue,
    SetSource,
    Table,
    vlan_of,
    vlan_vid,
)
from mcastd.forwarding.matches import outputs, retag
from mcastd.model.addresses import IPV4, Address, Mac, Vlan
from mcastd.model.frames import ETH_IPV4, ETH_IPV6
from mcastd.model.ports import Port, SwitchId
from mcastd.model.profiles import Profile
from mcastd.model.streams import EntryPoint, Stream, Tag

_PRIORITY = 100
_LEAST_BURST, _MOST_BURST = 160, 4_000_000  # kilobits. OVS counts a bucket's bits in 32 bits


class Live(NamedTuple):
    """A tree that carries its stream."""

    tag: Tag
    tree: Tree
    stubs: Sequence[int] = ()  # at the root


def root_actions(live: Iterable[Live]) -> tuple[Action, ...]:
    actions: list[Action] = []
    for tag, tree, stubs in live:
        if children := [*stubs, *(link.tail_port for link in tree.links if link.tail == tree.root)]:
            actions += SetSource(tag), *outputs(children)
    return tuple(actions)


def ingress_match(stream: Stream, entry: EntryPoint) -> Match:
    return _match(stream, entry.wire_vlan, entry.port.number, entry.mac)


def read_ingress_match(switch: SwitchId, match: Match, access: int | None = None) -> tuple[Stream, EntryPoint] | None:
    """The inverse of `ingress_match`, on a port with this access VLAN."""
    port, mac, _, vid = match[:4]
    source, group = match.ipv4_src or match.ipv6_src, match.ipv4_dst or match.ipv6_dst
    if (
        port is None
        or vid is None
        or not (isinstance(mac, bytes) and isinstance(source, bytes) and isinstance(group, bytes))
    ):
        return None
    return Stream(vlan_of(vid) or access, source, group), EntryPoint(Port(switch, port), mac, vlan_of(vid))


def marks(profile: Profile) -> tuple[Action, ...]:
    """What the root does to each packet before any copy is made."""
    return (() if profile.dscp is None else (SetDscp(profile.dscp),)) + queueing(profile)


def queueing(profile: Profile) -> tuple[Action, ...]:
    """Unlike a DSCP, a queue must be chosen on each switch."""
    return () if profile.queue is None else (SetQueue(profile.queue),)


def policer(number: int, bandwidth: int, headroom: float, burst: float) -> Meter:
    """A bucket must hold the largest frames, or they would never pass."""
    kilobits = min(ceil(bandwidth * (1 + headroom) / 1000), 0xFFFFFFFF)
    return Meter(number, kilobits, min(max(ceil(kilobits * burst), _LEAST_BURST), _MOST_BURST), kilobits=True)


def ingress_entry(
    stream: Stream,
    entry: EntryPoint,
    live: Sequence[Live],
    idle_timeout: int,
    first: tuple[Action, ...] = (),
    meter: int | None = None,
) -> Flow:
    """One copy goes down each live tree. With none this drops the stream, so that it stays off the control channel."""
    goto = Table.DELIVER if any(tree.root in tree.egresses for _, tree, _ in live) else None
    actions = retag(entry.wire_vlan, stream.vlan) + first + root_actions(live)
    return Flow(Table.INGRESS, _PRIORITY, ingress_match(stream, entry), actions, goto, meter, idle_timeout)


def drop_entries(stream: Stream, places: Iterable[EntryPoint]) -> list[Placement]:
    return [(place.port.switch, Flow(Table.INGRESS, _PRIORITY, ingress_match(stream, place))) for place in places]


def tree_entries(
    tag: Tag,
    tree: Tree,
    first: tuple[Action, ...] = (),
    stubs: Stubs | None = None,
    only: Container[SwitchId] | None = None,
) -> list[Placement]:
    """Leaves come first, so that a graft's attachment point is written last."""
    children = tree.child_ports()
    for switch, ports in stubs.items() if stubs else ():
        children.setdefault(switch, []).extend(ports)
    entries: list[Placement] = []
    for switch, link in tree.uplinks.items():
        if only is not None and switch not in only:
            continue
        goto = Table.DELIVER if switch in tree.egresses else None
        actions = first + outputs(children[switch]) if switch in children else first
        entries.append((switch, Flow(Table.TREE, _PRIORITY, Match(link.head_port, tag), actions, goto)))
    return entries[::-1]


def deliver_entries(stream: Stream, sender: Mac, egress: SwitchId, copies: tuple[Action, ...]) -> list[Placement]:
    return [(egress, Flow(Table.DELIVER, _PRIORITY, _match(stream, stream.vlan), (SetSource(sender), *copies)))]


def router_entry(port: Port, vlan: Vlan, address: Address) -> Placement:
    """No frame reaches this entry. It tells the next run of a router, which may not speak again for minutes."""
    return port.switch, Flow(
        Table.TREE, 1, _match(Stream(vlan, address, address), vlan, port.number)._replace(ipv4_dst=None, ipv6_dst=None)
    )


def _match(stream: Stream, wire_vlan: Vlan, in_port: int | None = None, sender: Mac | None = None) -> Match:
    """Streams are told apart by IP address, since many groups share each MAC."""
    if len(stream.group) == IPV4:
        return Match(in_port, sender, ETH_IPV4, vlan_vid(wire_vlan), None, stream.source, stream.group)
    return Match(in_port, sender, ETH_IPV6, vlan_vid(wire_vlan), ipv6_src=stream.source, ipv6_dst=stream.group)

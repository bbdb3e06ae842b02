"""The entries that carry a stream: one at its root, one on each switch of a tree, and one at each egress."""

from collections.abc import Iterable

from mcastd.engine.tree import Tree
from mcastd.forwarding.entries import (
    Action,
    Flow,
    Match,
    Output,
    Placement,
    SetSource,
    Table,
    vlan_of,
    vlan_vid,
)
from mcastd.model.addresses import Mac
from mcastd.model.frames import ETH_IPV4
from mcastd.model.ports import Port, SwitchId
from mcastd.model.streams import EntryPoint, Stream, Tag

_PRIORITY = 100


def outputs(ports: Iterable[int]) -> tuple[Action, ...]:
    return tuple(map(Output, sorted(ports)))


def root_actions(tag: Tag | None, tree: Tree) -> tuple[Action, ...]:
    children = [link.tail_port for link in tree.links if link.tail == tree.root]
    return (SetSource(tag), *outputs(children)) if tag and children else ()


def ingress_match(stream: Stream, entry: EntryPoint) -> Match:
    return _match(stream, entry.port.number, entry.mac)


def read_ingress_match(switch: SwitchId, match: Match) -> tuple[Stream, EntryPoint] | None:
    """The inverse of `ingress_match`."""
    match match:
        case Match(int(port), bytes(mac), _, int(vid), _, bytes(source), bytes(group)):
            return Stream(vlan_of(vid), source, group), EntryPoint(Port(switch, port), mac)
    return None


def ingress_entry(stream: Stream, entry: EntryPoint, tag: Tag | None, tree: Tree, idle_timeout: int) -> Flow:
    """Where nobody wants the stream this drops it, so that it stays off the control channel."""
    goto = Table.DELIVER if tree.root in tree.egresses else None
    match = ingress_match(stream, entry)
    return Flow(Table.INGRESS, _PRIORITY, match, root_actions(tag, tree), goto, idle_timeout=idle_timeout)


def rival_entries(stream: Stream, rivals: Iterable[EntryPoint]) -> list[Placement]:
    return [(rival.port.switch, Flow(Table.INGRESS, _PRIORITY, ingress_match(stream, rival))) for rival in rivals]


def tree_entries(tag: Tag, tree: Tree) -> list[Placement]:
    """Leaves come first, so that a graft's attachment point is written last."""
    children = tree.child_ports()
    entries: list[Placement] = []
    for switch, link in tree.uplinks.items():
        goto = Table.DELIVER if switch in tree.egresses else None
        match = Match(link.head_port, tag)
        entries.append((switch, Flow(Table.TREE, _PRIORITY, match, outputs(children.get(switch, ())), goto)))
    return entries[::-1]


def deliver_entries(stream: Stream, sender: Mac, egress: SwitchId, ports: Iterable[int]) -> list[Placement]:
    return [(egress, Flow(Table.DELIVER, _PRIORITY, _match(stream), (SetSource(sender), *outputs(ports))))]


def _match(stream: Stream, in_port: int | None = None, sender: Mac | None = None) -> Match:
    """Streams are told apart by IP address, since 32 groups share each MAC."""
    return Match(in_port, sender, ETH_IPV4, vlan_vid(stream.vlan), None, stream.source, stream.group)

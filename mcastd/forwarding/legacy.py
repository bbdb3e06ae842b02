"""What an earlier run knew of a switch, read back from the entries that it left there.

This is the inverse of the other modules here, so a release that changes an entry must still read the old shape.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field

from mcastd.engine.inheritance import Branch
from mcastd.forwarding.entries import Flow, Match, Output, SetDestination, SetSource, Table, Unknown, vlan_of
from mcastd.model.addresses import Address, Mac, Vlan
from mcastd.model.ports import PortKind
from mcastd.model.streams import TAG_PREFIX, Stream, Tag


@dataclass(slots=True)
class Legacy:
    """Ports are given by number."""

    kinds: dict[int, PortKind] = field(default_factory=dict)
    ingress: list[Flow] = field(default_factory=list)
    branches: dict[Tag, Branch] = field(default_factory=dict)
    viewers: dict[int, list[Stream]] = field(default_factory=dict)
    routers: list[tuple[int, Vlan, Address]] = field(default_factory=list)
    flood_ports: list[int] = field(default_factory=list)
    hosts: list[tuple[int, Vlan, Mac]] = field(default_factory=list)  # each with the VLAN ID on the wire
    locators: dict[tuple[Vlan, Mac], Mac] = field(default_factory=dict)
    # The entries that can't be accounted for until other switches have connected.
    of_streams: list[Flow] = field(default_factory=list)
    of_hosts: list[Flow] = field(default_factory=list)


def read_legacy(flows: Iterable[Flow]) -> Legacy:
    """An entry of any other shape than mcastd's is left out, and so goes at once."""
    legacy = Legacy()
    for flow in flows:
        if flow.match.other or any(isinstance(action, Unknown) for action in flow.actions):
            continue
        if flow.table <= Table.DELIVER:
            _read_multicast(flow, legacy)
        else:
            _read_bridging(flow, legacy)
    return legacy


def written_tags(ingress: Flow) -> dict[Tag, list[int]]:
    """The tags that a root writes, each with the ports that it leaves by."""
    tags: dict[Tag, list[int]] = {}
    ports: list[int] = []
    for action in ingress.actions:
        if isinstance(action, SetSource) and action.mac.startswith(TAG_PREFIX):
            ports = tags[action.mac] = []
        elif isinstance(action, Output):
            ports.append(action.port)
    return tags


def _read_multicast(flow: Flow, legacy: Legacy) -> None:
    match = flow.match
    source, group = match.ipv4_src or match.ipv6_src, match.ipv4_dst or match.ipv6_dst
    match flow.table, match, source, group:
        case Table.TREE, Match(int(port), bytes(tag)), None, None if flow.meter is None:
            if tag not in legacy.branches:
                legacy.branches[tag] = Branch(port, _outputs(flow), flow.goto is not None)
                legacy.of_streams.append(flow)
        case Table.DELIVER, Match(None, vlan_vid=int(vid)), bytes(source), bytes(group) if flow.meter is None:
            stream = Stream(vlan_of(vid), source, group)
            for port in _outputs(flow):
                legacy.viewers.setdefault(port, []).append(stream)
            legacy.of_streams.append(flow)
        case Table.INGRESS, Match(int(), bytes()), bytes(), bytes() if flow.idle_timeout:
            legacy.ingress.append(flow)
        case Table.INGRESS, Match(int(port), None), None, None:
            legacy.kinds.setdefault(port, PortKind.EDGE)
        case Table.CLASSIFY, Match(int(port)), None, None if flow.goto == Table.TREE:
            legacy.kinds[port] = PortKind.TRUNK
        case Table.TREE, Match(int(port), None, vlan_vid=int(vid)), bytes(source), None:
            legacy.routers.append((port, vlan_of(vid), source))


def _read_bridging(flow: Flow, legacy: Legacy) -> None:
    match flow.table, flow.match, flow.actions:
        case Table.LEARN, Match(int(port), None, eth_dst=None), () if flow.goto == Table.FLOOD:
            legacy.flood_ports.append(port)
        case Table.LEARN, Match(int(port), bytes(mac), vlan_vid=int(vid)), _:
            legacy.hosts.append((port, vlan_of(vid), mac))
        case Table.ROUTE, Match(vlan_vid=int(vid), eth_dst=bytes(locator)), (SetDestination(mac), *_):
            legacy.locators[vlan_of(vid), mac] = locator
        case (Table.UNICAST, _, (SetDestination(),)) | (Table.ROUTE, _, (Output(),)) if flow.meter is None:
            legacy.of_hosts.append(flow)


def _outputs(flow: Flow) -> tuple[int, ...]:
    return tuple([action.port for action in flow.actions if isinstance(action, Output)])

"""The entries that bridge unicast, broadcasts, and any other frame that is neither a stream nor a report.

From an edge, a frame goes through *learn* to *unicast*, which delivers it, gives it a locator for *route*, or else
passes it to *flood*. From a trunk it goes to *route* if it has a locator, or to *flood* if the trunk is on the tree.
"""

from collections.abc import Iterable, Mapping, Set

from mcastd.bridging.hosts import Host
from mcastd.forwarding.entries import (
    NORMAL,
    Action,
    Entry,
    Flow,
    Match,
    Meter,
    Output,
    Placement,
    SetDestination,
    Table,
    vlan_vid,
)
from mcastd.forwarding.matches import mac_prefix, outputs, retag
from mcastd.forwarding.port_meters import Meters
from mcastd.forwarding.ports import TO_CONTROLLER, allowed_wire_vlans
from mcastd.forwarding.schema import KNOWN, MISS, ON_LAG, PORT, PORT_AND_VLAN, SPECIAL
from mcastd.model.addresses import LOCATOR_PREFIX, Mac, Vlan
from mcastd.model.policy import PRIORITY_TAG, PortPolicy
from mcastd.model.ports import FIRST_LAG, Port, PortKind, SwitchId

_LOCATORS = mac_prefix(LOCATOR_PREFIX.to_bytes(6), 20)
SPANNING_TREE = bytes.fromhex("0180c2000000")
_ONE_LINK_ONLY = mac_prefix(SPANNING_TREE, 44)  # pause frames, LACP and the like (IEEE 802.1Q, 8.6.3)
_BPDUS = Match(vlan_vid=vlan_vid(None), eth_dst=SPANNING_TREE)


def switch_entries(switch: SwitchId, mode: str, table: int | None) -> list[Placement]:
    """Return the tables' misses. In every mode but "bridge", one entry hands the frame on as it came."""
    flows = [Flow(Table.LEARN, MISS, Match(), (Output(NORMAL),) if mode == "normal" else (), table)]
    if mode == "bridge":
        flows += [Flow(Table.UNICAST, SPECIAL, Match(eth_dst=never)) for never in (_LOCATORS, _ONE_LINK_ONLY)]
        flows.append(Flow(Table.FLOOD, SPECIAL, Match(eth_dst=_LOCATORS)))  # while a trunk's entries are changing
        flows += [Flow(Table.UNICAST, MISS, Match(), goto=Table.FLOOD), Flow(Table.ROUTE, MISS, Match())]
    return [(switch, flow) for flow in flows]


def port_entries(port: Port, kind: PortKind, policy: PortPolicy, meters: Meters) -> list[Placement]:
    """Return a port's entries in *learn*. BPDUs pass on any port, so that an outside switch can find its loop."""
    entries: list[Entry] = []
    if kind is PortKind.TRUNK:
        entries.append(Flow(Table.LEARN, SPECIAL, Match(port.number, eth_dst=_LOCATORS), goto=Table.ROUTE))
    elif kind is PortKind.LOOPED:
        entries.append(_bpdus_from(port, meters)._replace(actions=TO_CONTROLLER))
    elif kind is PortKind.EDGE:
        entries.append(_bpdus_from(port, meters)._replace(goto=Table.FLOOD))
        entries += _unknown_hosts(port, policy, meters.hosts)
    return [(port.switch, entry) for entry in entries]


def _bpdus_from(port: Port, meters: Meters) -> Flow:
    return Flow(Table.LEARN, SPECIAL, _BPDUS._replace(in_port=port.number), meter=meters.reports_id)


def _unknown_hosts(port: Port, policy: PortPolicy, meter: Meter | None) -> list[Entry]:
    """Return the entries that admit an edge's VLANs, and tell the daemon of a host that has not been learnt."""
    entries: list[Entry] = [meter] if meter else []
    meter_id = meter.id if meter else None
    wire_vlans = allowed_wire_vlans(policy)
    if wire_vlans is None:
        entries.append(Flow(Table.LEARN, PORT, Match(port.number), TO_CONTROLLER, Table.UNICAST, meter_id))
        wire_vlans = [PRIORITY_TAG, None] if policy.native else [PRIORITY_TAG]
    for wire_vlan in wire_vlans:
        match = Match(port.number, vlan_vid=vlan_vid(wire_vlan))
        actions = TO_CONTROLLER + retag(wire_vlan, policy.vlan_of(wire_vlan))
        entries.append(Flow(Table.LEARN, PORT_AND_VLAN, match, actions, Table.UNICAST, meter_id))
    return entries


def flood_actions(vlan: Vlan, trunks: Iterable[int], edges: Mapping[int, PortPolicy]) -> tuple[Action, ...]:
    """Return the outputs that flood a frame of one VLAN. `edges` are those that carry it."""
    untagged = {number for number, policy in edges.items() if policy.wire_vlan_of(vlan) != vlan}
    return outputs([*trunks, *(edges.keys() - untagged)], untagged)


def flood_entries(
    trunks: Set[int], edges: Iterable[int], on_every_vlan: Iterable[int], has_blocked: bool
) -> list[Flow]:
    """Return the entries for all floods but those on a VLAN that some port names. `trunks` are on the flood tree."""
    to_blocked = TO_CONTROLLER if has_blocked else ()
    return [
        Flow(Table.FLOOD, MISS, Match(), outputs([*trunks, *on_every_vlan])),
        Flow(Table.FLOOD, SPECIAL, _BPDUS, outputs([*trunks, *edges]) + to_blocked),
    ]


def flood_tree_entries(trunks: Set[int]) -> list[Flow]:
    """Return the entries that accept floods. Reports never cross a trunk, but IGMP of an unknown type is flooded."""
    tables = Table.LEARN, Table.REPORTS
    return [Flow(table, PORT, Match(number), goto=Table.FLOOD) for number in sorted(trunks) for table in tables]


def from_lag(flood: Flow, lag: int | None) -> Flow:
    """Limit a flood's entry to the frames from one LAG, or with None, leave it for all others."""
    if lag is None:
        return flood
    return flood._replace(priority=flood.priority + ON_LAG, match=flood.match._replace(in_port=lag))


def vlan_flood_entry(vlan: Vlan, trunks: Iterable[int], edges: Mapping[int, PortPolicy]) -> Flow:
    return Flow(Table.FLOOD, KNOWN, Match(vlan_vid=vlan_vid(vlan)), flood_actions(vlan, trunks, edges))


def home_entries(host: Host, policy: PortPolicy, outlet: int, idle_timeout: int) -> list[Placement]:
    """Return the entries that deliver to a host, and that keep its own frames from the daemon."""
    vlan, mac, _ = host.key
    number = host.port.number
    vid = vlan_vid(vlan)
    leave = (*retag(vlan, policy.wire_vlan_of(vlan)), Output(outlet))
    flows = [
        Flow(Table.UNICAST, KNOWN, Match(vlan_vid=vid, eth_dst=mac), leave),
        Flow(Table.ROUTE, KNOWN, Match(vlan_vid=vid, eth_dst=host.locator), (SetDestination(mac), *leave)),
    ]
    if number >= FIRST_LAG:  # a switch keeps a frame only from the very port that it came in on
        flows.append(Flow(Table.UNICAST, SPECIAL, Match(number, vlan_vid=vid, eth_dst=mac)))
    for wire_vlan in host.wire_vlans:
        match = Match(number, mac, vlan_vid=vlan_vid(wire_vlan))
        flows.append(Flow(Table.LEARN, KNOWN, match, retag(wire_vlan, vlan), Table.UNICAST, idle_timeout=idle_timeout))
    return [(host.port.switch, flow) for flow in flows]


def remote_entries(host: Host, switches: Iterable[SwitchId]) -> list[Placement]:
    match = Match(vlan_vid=vlan_vid(host.key.vlan), eth_dst=host.key.mac)
    flow = Flow(Table.UNICAST, KNOWN, match, (SetDestination(host.locator),), Table.ROUTE)
    return [(switch, flow) for switch in switches]


def route_entry(locator: Mac, next_hop: Action) -> Flow:
    """Return the next hop for every host of the switch that `locator` names."""
    return Flow(Table.ROUTE, PORT, Match(eth_dst=mac_prefix(locator, 32)), (next_hop,))

"""The entries for all that is neither a stream nor a report.

From an edge, a frame goes through *learn* to *unicast*, which delivers it, gives it a locator for *route*, or else
passes it to *flood*. From a trunk it goes to *route* if it has a locator, or to *flood* if the trunk is on the tree.
"""

from collections.abc import Iterable, Mapping

from mcastd.bridging.hosts import Host
from mcastd.forwarding.entries import (
    NORMAL,
    Action,
    Entry,
    Flow,
    Match,
    Output,
    Placement,
    SetDestination,
    Table,
    vlan_vid,
)
from mcastd.forwarding.matches import mac_prefix, outputs, retag
from mcastd.forwarding.ports import TO_CONTROLLER, Meters, allowed_wire_vlans
from mcastd.model.addresses import LOCATOR_PREFIX, Mac, Vlan
from mcastd.model.policy import PRIORITY_TAG, PortPolicy
from mcastd.model.ports import Port, PortKind, SwitchId

_LOCATORS = mac_prefix(LOCATOR_PREFIX.to_bytes(6), 20)
SPANNING_TREE = bytes.fromhex("0180c2000000")
_ONE_LINK_ONLY = mac_prefix(SPANNING_TREE, 44)  # pause frames, LACP and the like (IEEE 802.1Q, 8.6.3)
_BPDUS = Match(vlan_vid=vlan_vid(None), eth_dst=SPANNING_TREE)
_KNOWN, _SPECIAL = 100, 200  # priorities


def switch_entries(switch: SwitchId, mode: str, table: int | None) -> list[Placement]:
    """In every mode but "bridge", one entry hands the frame on as it came."""
    flows = [Flow(Table.LEARN, 0, Match(), (Output(NORMAL),) if mode == "normal" else (), table)]
    if mode == "bridge":
        flows += [Flow(Table.UNICAST, _SPECIAL, Match(eth_dst=never)) for never in (_LOCATORS, _ONE_LINK_ONLY)]
        flows.append(Flow(Table.FLOOD, _SPECIAL, Match(eth_dst=_LOCATORS)))  # while a trunk's entries are changing
        flows += [Flow(Table.UNICAST, 0, Match(), goto=Table.FLOOD), Flow(Table.ROUTE, 0, Match())]
    return [(switch, flow) for flow in flows]


def port_entries(port: Port, kind: PortKind, policy: PortPolicy, meters: Meters) -> list[Placement]:
    """BPDUs pass whatever the port's VLANs, so that an outside switch can find its loop."""
    entries: list[Entry] = []
    meter = meters.hosts
    if kind is PortKind.TRUNK:
        entries.append(Flow(Table.LEARN, _SPECIAL, Match(port.number, eth_dst=_LOCATORS), goto=Table.ROUTE))
    if kind in (PortKind.EDGE, PortKind.LOOPED):
        bpdus = Flow(
            Table.LEARN,
            _SPECIAL,
            _BPDUS._replace(in_port=port.number),
            meter=meters.reports.id if meters.reports else None,
        )
        entries.append(
            bpdus._replace(goto=Table.FLOOD) if kind is PortKind.EDGE else bpdus._replace(actions=TO_CONTROLLER)
        )
    if kind is PortKind.EDGE:
        miss = Flow(Table.LEARN, 1, Match(port.number), TO_CONTROLLER, Table.UNICAST, meter.id if meter else None)
        wire_vlans = allowed_wire_vlans(policy)
        entries += [meter] if meter else []
        entries += [miss] if wire_vlans is None else []
        for wire_vlan in [PRIORITY_TAG] if wire_vlans is None else wire_vlans:
            match, actions = (
                Match(port.number, vlan_vid=vlan_vid(wire_vlan)),
                retag(wire_vlan, policy.vlan_of(wire_vlan)),
            )
            entries.append(miss._replace(priority=2, match=match, actions=TO_CONTROLLER + actions))
    return [(port.switch, entry) for entry in entries]


def flood_actions(vlan: Vlan, trunks: Iterable[int], edges: Mapping[int, PortPolicy]) -> tuple[Action, ...]:
    carrying = [number for number, policy in edges.items() if policy.carries(vlan)]
    untagged = {number for number in carrying if edges[number].wire_vlan_of(vlan) != vlan}
    return outputs([*trunks, *(number for number in carrying if number not in untagged)], untagged)


def flood_entries(
    switch: SwitchId, trunks: set[int], edges: Mapping[int, PortPolicy], has_blocked: bool
) -> list[Placement]:
    """`trunks` are the switch's ports on the flood tree. A VLAN needs its own entry only if some port names it."""
    open_ports = [number for number, policy in edges.items() if policy.limited_to is None]
    flows = [
        Flow(Table.FLOOD, 0, Match(), outputs([*trunks, *open_ports])),
        Flow(Table.FLOOD, _SPECIAL, _BPDUS, outputs([*trunks, *edges]) + TO_CONTROLLER * has_blocked),
    ]
    for vlan in {vlan for policy in edges.values() for vlan in policy.limited_to or ()}:
        flows.append(Flow(Table.FLOOD, _KNOWN, Match(vlan_vid=vlan_vid(vlan)), flood_actions(vlan, trunks, edges)))
    # Reports never cross a trunk, but IGMP of an unknown type is flooded.
    flows += [
        Flow(table, 1, Match(n), goto=Table.FLOOD) for n in sorted(trunks) for table in (Table.LEARN, Table.REPORTS)
    ]
    return [(switch, flow) for flow in flows]


def home_entries(host: Host, policy: PortPolicy, idle_timeout: int) -> list[Placement]:
    (vlan, mac), number = host.key, host.port.number
    vid, leave = vlan_vid(vlan), (*retag(vlan, policy.wire_vlan_of(vlan)), Output(number))
    flows = [
        Flow(Table.UNICAST, _KNOWN, Match(vlan_vid=vid, eth_dst=mac), leave),
        Flow(Table.ROUTE, _KNOWN, Match(vlan_vid=vid, eth_dst=host.locator), (SetDestination(mac), *leave)),
    ]
    for wire_vlan in host.wire_vlans:
        match = Match(number, mac, vlan_vid=vlan_vid(wire_vlan))
        flows.append(Flow(Table.LEARN, _KNOWN, match, retag(wire_vlan, vlan), Table.UNICAST, idle_timeout=idle_timeout))
    return [(host.port.switch, flow) for flow in flows]


def remote_entries(host: Host, switches: Iterable[SwitchId]) -> list[Placement]:
    match = Match(vlan_vid=vlan_vid(host.key.vlan), eth_dst=host.key.mac)
    flow = Flow(Table.UNICAST, _KNOWN, match, (SetDestination(host.locator),), Table.ROUTE)
    return [(switch, flow) for switch in switches]


def route_entry(locator: Mac, port: int) -> Flow:
    """For every host of the switch that `locator` names."""
    return Flow(Table.ROUTE, 1, Match(eth_dst=mac_prefix(locator, 32)), (Output(port),))

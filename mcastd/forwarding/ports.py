"""The entries that depend only on a switch, and on the kinds and policies of its ports."""

from collections.abc import Collection
from ipaddress import ip_network

from mcastd.forwarding.entries import (
    CONTROLLER,
    IN_PORT,
    EnterLag,
    Entry,
    Flow,
    Match,
    Meter,
    Output,
    Placement,
    SetDestination,
    SetSource,
    Table,
    vlan_vid,
)
from mcastd.forwarding.matches import mac_prefix, within
from mcastd.forwarding.notes import DATABASE_NOTE
from mcastd.forwarding.port_meters import Meters
from mcastd.forwarding.schema import MISS, ON_LAG, PORT, Classify
from mcastd.model.addresses import BROADCAST_MAC, Vlan, group_mac
from mcastd.model.frames import ETH_IPV6, ETH_LLDP, ETH_RARP, MLD_TYPES, PROTO_ICMPV6, PROTO_IGMP, PROTO_PIM
from mcastd.model.policy import PRIORITY_TAG, PortPolicy
from mcastd.model.ports import BOUNCE_MAC, BOUNCED_MAC, OWN_MAC_PREFIX, Port, PortKind, SwitchId
from mcastd.model.prefixes import Prefix
from mcastd.model.streams import DETOUR_PREFIX, TAG_PREFIX

TO_CONTROLLER = (Output(CONTROLLER),)

TAGGED = mac_prefix(TAG_PREFIX, 8 * len(TAG_PREFIX))
_DETOURS = mac_prefix(DETOUR_PREFIX, 8 * len(DETOUR_PREFIX))
_IPV4_GROUPS, _IPV6_GROUPS = within(ip_network("224.0.0.0/4")), within(ip_network("ff00::/8"))
_OWN_MACS = mac_prefix(OWN_MAC_PREFIX, 8 * len(OWN_MAC_PREFIX))
_SIGNS_OF_ROUTERS = [
    within(ip_network("224.0.0.13"))._replace(ip_proto=PROTO_PIM),
    within(ip_network("ff02::d"))._replace(ip_proto=PROTO_PIM),
    within(ip_network("ff02::6a"))._replace(ip_proto=PROTO_ICMPV6),  # RFC 4286, which for IPv4 is part of IGMP
]


REST_KEY = Flow(Table.CLASSIFY, Classify.REST, Match()).key


def allowed_wire_vlans(policy: PortPolicy) -> list[Vlan] | None:
    """Return the VLAN IDs that may arrive, or None for all."""
    if policy.limited_to is None:
        return None
    wire_vlans = [policy.wire_vlan_of(vlan) for vlan in policy.limited_to]
    if policy.native:
        wire_vlans = list(dict.fromkeys([*wire_vlans, None, policy.access]))
    return [*wire_vlans, PRIORITY_TAG] if policy.admits(PRIORITY_TAG) else wire_vlans


def _classes(flooded: Collection[Prefix]) -> list[Flow]:
    reports = [Match(eth_type=ETH_IPV6, ip_proto=PROTO_ICMPV6, icmpv6_type=kind) for kind in MLD_TYPES]
    classes = [
        (Classify.TAGGED_ELSEWHERE, Match(eth_src=TAGGED), None),
        *((Classify.REPORT, match, Table.REPORTS) for match in (_IPV4_GROUPS._replace(ip_proto=PROTO_IGMP), *reports)),
        *((Classify.FLOODED, within(prefix), Table.LEARN) for prefix in flooded),
        *((Classify.STREAM, match, Table.INGRESS) for match in (_IPV4_GROUPS, _IPV6_GROUPS)),
        (Classify.REST, Match(), Table.LEARN),
    ]
    flows = [Flow(Table.CLASSIFY, priority, match, goto=goto) for priority, match, goto in classes]
    return flows + list(map(_back_to_multicast, flooded))


def switch_entries(switch: SwitchId, flooded: Collection[Prefix], has_database: bool = False) -> list[Placement]:
    """Return the classes of traffic. Later tables tell ports apart, and pass nothing from one with no entry."""
    flows = _classes(flooded)
    # A frame whose detour has gone must not be taken for one that came down its tree.
    flows.append(Flow(Table.CLASSIFY, Classify.STRAY_DETOUR, Match(eth_dst=_DETOURS)))
    if has_database:
        flows.append(DATABASE_NOTE)
    flows += [Flow(table, MISS, Match()) for table in (Table.INGRESS, Table.TREE, Table.DELIVER, Table.REPORTS)]
    return [(switch, flow) for flow in flows]


def _back_to_multicast(groups: Prefix) -> Flow:
    """Return the entry for flooded groups that a bridge upstream sends as unicast, to the source of mcastd's reports.

    One entry can't write a different address for each group of a prefix, so those become broadcasts.
    """
    mac = group_mac(groups.network_address.packed) if groups.num_addresses == 1 else BROADCAST_MAC
    match = within(groups)._replace(eth_dst=_OWN_MACS)
    return Flow(Table.CLASSIFY, Classify.FLOODED_AS_UNICAST, match, (SetDestination(mac),), Table.LEARN)


def member_entries(
    port: Port, lag: int | None, own_entries: list[Placement], flooded: Collection[Prefix], bridges: bool
) -> list[Placement]:
    """Return a LAG member's entries: its own, and the classes again, which note the LAG. With none, they drop.

    Where mcastd doesn't bridge, what it hands on is left as it came, since OVS's own switching knows its bonds.
    """

    def on_member(flow: Flow) -> Flow:
        if flow.table != Table.CLASSIFY or flow.goto is None or (flow.goto == Table.LEARN and not bridges):
            return flow
        if lag is None:
            return Flow(flow.table, flow.priority, flow.match)
        return flow._replace(actions=(*flow.actions, EnterLag(lag)))

    copies = [
        (port.switch, flow._replace(priority=flow.priority + ON_LAG, match=flow.match._replace(in_port=port.number)))
        for flow in _classes(flooded)
        if flow.goto is not None
    ]
    return [(switch, on_member(e) if isinstance(e, Flow) else e) for switch, e in (*own_entries, *copies)]


def port_entries(port: Port, kind: PortKind, policy: PortPolicy, meters: Meters) -> list[Placement]:
    """Return the entries that send a port's probes, reports and new streams to the daemon, or accept tree tags."""
    number = port.number
    here = Match(in_port=number)

    def to_daemon(table: Table, priority: int, match: Match, meter: Meter | None, goto: Table | None = None) -> Flow:
        return Flow(table, priority, match._replace(in_port=number), TO_CONTROLLER, goto, meter.id if meter else None)

    entries: list[Entry | None] = [
        meters.reports,
        to_daemon(Table.CLASSIFY, Classify.PROBE, Match(eth_type=ETH_LLDP), meters.reports),
    ]
    if kind is PortKind.TRUNK:
        bounce = Match(number, BOUNCE_MAC, ETH_LLDP)
        entries.append(Flow(Table.CLASSIFY, Classify.TAGGED_ON_TRUNK, Match(number, TAGGED), goto=Table.TREE))
        entries.append(Flow(Table.CLASSIFY, Classify.BOUNCE, bounce, (SetSource(BOUNCED_MAC), Output(IN_PORT))))
    if kind.takes_hosts:
        entries.append(to_daemon(Table.REPORTS, PORT, here, meters.reports))
        entries.append(to_daemon(Table.CLASSIFY, Classify.RARP, Match(eth_type=ETH_RARP), meters.reports, Table.LEARN))
    if kind is PortKind.NEW and policy.is_tunnel:  # any frame shows that it has begun to work
        entries.append(to_daemon(Table.CLASSIFY, Classify.REST_ON_TUNNEL, here, meters.reports, Table.LEARN))
    if kind is PortKind.EDGE:
        wire_vlans = allowed_wire_vlans(policy)
        misses = [here] if wire_vlans is None else [Match(vlan_vid=vlan_vid(wire_vlan)) for wire_vlan in wire_vlans]
        entries += [meters.streams, *(to_daemon(Table.INGRESS, PORT, match, meters.streams) for match in misses)]
        if policy.router is None or policy.pim:
            for match in _SIGNS_OF_ROUTERS:
                entries.append(to_daemon(Table.CLASSIFY, Classify.PIM, match, meters.reports, Table.LEARN))
    return [(port.switch, entry) for entry in entries if entry]

"""The entries that depend only on a switch, and on the kinds and policies of its ports."""

from collections.abc import Iterable
from ipaddress import ip_network
from typing import NamedTuple

from mcastd.forwarding.entries import (
    CONTROLLER,
    IN_PORT,
    Entry,
    Flow,
    Match,
    Meter,
    Output,
    Placement,
    SetSource,
    Table,
    vlan_vid,
)
from mcastd.forwarding.matches import mac_prefix, within
from mcastd.forwarding.schema import MISS, PORT, Classify
from mcastd.model.addresses import Vlan
from mcastd.model.frames import ETH_IPV6, ETH_LLDP, MLD_TYPES, PROTO_ICMPV6, PROTO_IGMP, PROTO_PIM
from mcastd.model.policy import PRIORITY_TAG, PortPolicy
from mcastd.model.ports import BOUNCE_MAC, BOUNCED_MAC, LOCAL_PORT, Port, PortKind, SwitchId
from mcastd.model.prefixes import Prefix
from mcastd.model.streams import TAG_PREFIX

TO_CONTROLLER = (Output(CONTROLLER),)

_LIMITS = (1000, 4200), (2000, 4200), (1000, 2000)  # for each of `Meters`: packets a second, and the burst
_TAGGED = mac_prefix(TAG_PREFIX, 8 * len(TAG_PREFIX))
_IPV4_GROUPS, _IPV6_GROUPS = within(ip_network("224.0.0.0/4")), within(ip_network("ff00::/8"))
_PIM = [within(ip_network(group))._replace(ip_proto=PROTO_PIM) for group in ("224.0.0.13", "ff02::d")]


REST_KEY = Flow(Table.CLASSIFY, Classify.REST, Match()).key


class Meters(NamedTuple):
    """What one port may send to the controller. A switch that has too few meters leaves some ports without."""

    reports: Meter | None
    streams: Meter | None
    hosts: Meter | None


def meters_of(port: Port, max_meter: int) -> Meters:
    """Return a port's meters.

    Meters carry no cookie, so their IDs count down from the switch's highest, away from other applications'. The lower
    half is left for streams.
    """
    first = max_meter - len(_LIMITS) * (0 if port.number == LOCAL_PORT else port.number)
    meters = [Meter(first - index, rate, burst) for index, (rate, burst) in enumerate(_LIMITS)]
    return Meters(*(meter if meter.id > max_meter // 2 else None for meter in meters))


def is_port_meter(meter: Meter, max_meter: int) -> bool:
    """Return whether a meter has the ID and the rate of some port's, whether or not that port exists."""
    rate, burst = _LIMITS[(max_meter - meter.id) % len(_LIMITS)]
    return meter.id > max_meter // 2 and meter == Meter(meter.id, rate, burst)


def allowed_wire_vlans(policy: PortPolicy) -> list[Vlan] | None:
    """Return the VLAN IDs that may arrive, or None for all."""
    if policy.limited_to is None:
        return None
    wire_vlans = [policy.wire_vlan_of(vlan) for vlan in policy.limited_to]
    return [*wire_vlans, PRIORITY_TAG] if policy.admits(PRIORITY_TAG) else wire_vlans


def switch_entries(switch: SwitchId, flooded: Iterable[Prefix]) -> list[Placement]:
    """Return the classes of traffic. Later tables tell ports apart, and pass nothing from one with no entry."""
    reports = [Match(eth_type=ETH_IPV6, ip_proto=PROTO_ICMPV6, icmpv6_type=kind) for kind in MLD_TYPES]
    classes = [
        (Classify.TAGGED_ELSEWHERE, Match(eth_src=_TAGGED), None),
        *((Classify.REPORT, match, Table.REPORTS) for match in (_IPV4_GROUPS._replace(ip_proto=PROTO_IGMP), *reports)),
        *((Classify.FLOODED, within(prefix), Table.LEARN) for prefix in flooded),
        *((Classify.STREAM, match, Table.INGRESS) for match in (_IPV4_GROUPS, _IPV6_GROUPS)),
        (Classify.REST, Match(), Table.LEARN),
    ]
    flows = [Flow(Table.CLASSIFY, priority, match, goto=goto) for priority, match, goto in classes]
    flows += [Flow(table, MISS, Match()) for table in (Table.INGRESS, Table.TREE, Table.DELIVER, Table.REPORTS)]
    return [(switch, flow) for flow in flows]


def port_entries(port: Port, kind: PortKind, policy: PortPolicy, meters: Meters) -> list[Placement]:
    """Return the entries that send a port's probes, reports and new streams to the daemon, or pass its tags on."""
    number = port.number
    here = Match(in_port=number)

    def tell(table: Table, priority: int, match: Match, meter: Meter | None, goto: Table | None = None) -> Flow:
        return Flow(table, priority, match._replace(in_port=number), TO_CONTROLLER, goto, meter.id if meter else None)

    entries: list[Entry | None] = [
        meters.reports,
        tell(Table.CLASSIFY, Classify.PROBE, Match(eth_type=ETH_LLDP), meters.reports),
    ]
    if kind is PortKind.TRUNK:
        bounce = Match(number, BOUNCE_MAC, ETH_LLDP)
        entries.append(Flow(Table.CLASSIFY, Classify.TAGGED_ON_TRUNK, Match(number, _TAGGED), goto=Table.TREE))
        entries.append(Flow(Table.CLASSIFY, Classify.BOUNCE, bounce, (SetSource(BOUNCED_MAC), Output(IN_PORT))))
    if kind.takes_hosts:
        entries.append(tell(Table.REPORTS, PORT, here, meters.reports))
    if kind is PortKind.EDGE:
        wire_vlans = allowed_wire_vlans(policy)
        misses = [here] if wire_vlans is None else [Match(vlan_vid=vlan_vid(wire_vlan)) for wire_vlan in wire_vlans]
        entries += [meters.streams, *(tell(Table.INGRESS, PORT, match, meters.streams) for match in misses)]
        if policy.router is None:
            entries += [tell(Table.CLASSIFY, Classify.PIM, match, meters.reports, Table.LEARN) for match in _PIM]
    return [(port.switch, entry) for entry in entries if entry]

"""The entries that depend only on a switch and the kinds of its ports."""

from enum import IntEnum

from mcastd.forwarding.entries import (
    CONTROLLER,
    IN_PORT,
    Entry,
    Flow,
    Masked,
    Match,
    Meter,
    Output,
    Placement,
    SetSource,
    Table,
)
from mcastd.model.frames import ETH_IPV4, ETH_LLDP, PROTO_IGMP
from mcastd.model.ports import BOUNCE_MAC, BOUNCED_MAC, LOCAL_PORT, Port, PortKind, SwitchId
from mcastd.model.streams import TAG_PREFIX

_TAGGED = Masked(TAG_PREFIX.ljust(6, b"\0"), (b"\xff" * len(TAG_PREFIX)).ljust(6, b"\0"))
_MULTICAST = Match(eth_type=ETH_IPV4, ipv4_dst=Masked(bytes([224, 0, 0, 0]), bytes([240, 0, 0, 0])))
_LINK_LOCAL = Match(eth_type=ETH_IPV4, ipv4_dst=Masked(bytes([224, 0, 0, 0]), bytes([255, 255, 255, 0])))
_TO_CONTROLLER = (Output(CONTROLLER),)

# Packets a second, and the burst, that one port may send to the controller.
_REPORT_LIMIT = 1000, 2000
_MISS_LIMIT = 2000, 2000


class _Priority(IntEnum):
    """The order of the classify table."""

    BOUNCE = 800
    PROBE = 700
    TAGGED_ON_TRUNK = 600
    TAGGED_ELSEWHERE = 500
    REPORT = 400
    LINK_LOCAL = 300
    STREAM = 200
    OTHER_MULTICAST = 100


def switch_entries(switch: SwitchId) -> list[Placement]:
    drops = [
        Flow(Table.CLASSIFY, _Priority.TAGGED_ELSEWHERE, Match(eth_src=_TAGGED)),
        Flow(Table.CLASSIFY, _Priority.LINK_LOCAL, _LINK_LOCAL),
        Flow(Table.CLASSIFY, _Priority.OTHER_MULTICAST, _MULTICAST),
        *(Flow(table, 0, Match()) for table in (Table.INGRESS, Table.TREE, Table.DELIVER)),
    ]
    return [(switch, flow) for flow in drops]


def port_entries(port: Port, kind: PortKind, max_meter: int) -> list[Placement]:
    """Meters carry no cookie, so their IDs count down from the switch's highest, away from other applications'.

    A port for which the switch has no meters left goes without.
    """
    number = port.number
    entries: list[Entry] = []

    def meter(offset: int, limit: tuple[int, int]) -> int | None:
        meter_id = max_meter - 2 * (0 if number == LOCAL_PORT else number) - offset
        if meter_id < 1:
            return None
        entries.append(Meter(meter_id, *limit))
        return meter_id

    def classify(priority: _Priority, match: Match, goto: Table | None = None) -> None:
        flow = Flow(Table.CLASSIFY, priority, match._replace(in_port=number), goto=goto)
        entries.append(flow if goto else flow._replace(actions=_TO_CONTROLLER, meter=reports))

    reports = meter(0, _REPORT_LIMIT)
    classify(_Priority.PROBE, Match(eth_type=ETH_LLDP))
    if kind is PortKind.TRUNK:
        classify(_Priority.TAGGED_ON_TRUNK, Match(eth_src=_TAGGED), Table.TREE)
        bounce = Match(number, BOUNCE_MAC, ETH_LLDP)
        entries.append(Flow(Table.CLASSIFY, _Priority.BOUNCE, bounce, (SetSource(BOUNCED_MAC), Output(IN_PORT))))
    if kind.takes_hosts:
        classify(_Priority.REPORT, _MULTICAST._replace(ip_proto=PROTO_IGMP))
    if kind is PortKind.EDGE:
        misses = meter(1, _MISS_LIMIT)
        entries.append(Flow(Table.INGRESS, 1, Match(in_port=number), _TO_CONTROLLER, meter=misses))
        classify(_Priority.STREAM, _MULTICAST, Table.INGRESS)
    return [(port.switch, entry) for entry in entries]

"""The entries that return a neighbour's hellos, and that flood other domains' probes, with or without the daemon."""

from mcastd.forwarding.entries import IN_PORT, Flow, Match, Output, Placement, SetSource, Table
from mcastd.forwarding.matches import mac_prefix
from mcastd.forwarding.port_meters import Meters
from mcastd.forwarding.ports import TO_CONTROLLER
from mcastd.forwarding.schema import Classify
from mcastd.model.addresses import Mac
from mcastd.model.frames import ETH_LLDP
from mcastd.model.ports import BORDER_MAC_PREFIX, ECHOED_HELLO_MAC, HELLO_MAC, Port, PortKind

_BORDER_MACS = mac_prefix(BORDER_MAC_PREFIX, 8 * len(BORDER_MAC_PREFIX))


def border_entries(port: Port, kind: PortKind, own_mac: Mac, meters: Meters) -> list[Placement]:
    """Return a border's entries. The domain's own probes end there, or they would seem to show further rings."""
    meter = meters.reports_id
    echo = *TO_CONTROLLER, SetSource(ECHOED_HELLO_MAC), Output(IN_PORT)
    flows = [Flow(Table.CLASSIFY, Classify.BOUNCE, Match(port.number, HELLO_MAC, ETH_LLDP), echo, meter=meter)]
    if kind is PortKind.EDGE:
        own = Match(port.number, own_mac, ETH_LLDP)
        others = Match(port.number, _BORDER_MACS, ETH_LLDP)
        flows.append(Flow(Table.CLASSIFY, Classify.OWN_BORDER_PROBE, own, TO_CONTROLLER, meter=meter))
        flows.append(Flow(Table.CLASSIFY, Classify.BORDER_PROBE, others, TO_CONTROLLER, Table.LEARN, meter))
    return [(port.switch, flow) for flow in flows]


def trunk_entry(port: Port) -> Placement:
    """Return the entry that lets other domains' probes cross a trunk, as any other broadcast does."""
    match = Match(port.number, _BORDER_MACS, ETH_LLDP)
    return port.switch, Flow(Table.CLASSIFY, Classify.BORDER_PROBE, match, goto=Table.LEARN)

"""What is wrong at the borders to other domains."""

from collections.abc import Iterator

from mcastd.controller.queries import Queries
from mcastd.fabric.borders import BorderState
from mcastd.fabric.link_table import Drain
from mcastd.health.alarms import AlarmKind, Finding
from mcastd.model.ports import Port, PortKind

_BLIP = 0.25
_TIME_TO_RESTART = 2.0  # beyond the hellos that were missed
_TIME_TO_OPEN = 5.0  # for a far end that is being set up, or probed


def check_borders(queries: Queries) -> Iterator[Finding]:
    for port in queries.borders.all():
        if queries.is_connected(port.switch) and Drain(port.switch, None) not in queries.drains:
            yield from _check_border(queries, port)


def _check_border(queries: Queries, port: Port) -> Iterator[Finding]:
    name = queries.describe(port)
    place = queries.names_of(port)
    contact = queries.borders.contact(port)
    is_uplink = queries.policy(port).uplink is not None
    if contact is None or queries.borders.has_failed(port):
        what = "returns no hellos; check its cable and its far switch" if contact else "is down; check its cable"
        is_critical = is_uplink and not queries.borders.has_spare(port)
        delay = _TIME_TO_OPEN if contact and not contact.has_echoed else _BLIP
        yield Finding(AlarmKind.LINK_DOWN, is_critical, f"The border {name} {what}.", port, *place, delay=delay)
    elif contact.state is BorderState.UNATTENDED:
        daemon = contact.neighbour.daemon if contact.neighbour else "its daemon"
        message = f"The domain beyond {name} still forwards, but answers no join or leave; check {daemon}."
        yield Finding(AlarmKind.NEIGHBOUR_DOWN, False, message, port, *place, delay=_TIME_TO_RESTART)
    elif is_uplink and queries.kind(port) is PortKind.EDGE and contact.leads_nowhere:
        message = (
            f"The uplink {name} is in use, but its far end stands by or is blocked; "
            "set uplink at only one end of each cable, and remove any ring of domains."
        )
        yield Finding(AlarmKind.LINK_DOWN, False, message, port, *place, delay=_TIME_TO_OPEN)

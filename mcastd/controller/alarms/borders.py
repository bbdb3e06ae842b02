"""What is wrong at the borders to other domains."""

from collections.abc import Iterator

from mcastd.controller.queries import Queries
from mcastd.fabric.borders import BorderState
from mcastd.fabric.link_table import Drain
from mcastd.health.alarms import Finding, Kind
from mcastd.model.ports import Port

_BLIP = 0.25
_TIME_TO_RESTART = 2.0  # beyond the hellos that were missed


def check_borders(queries: Queries) -> Iterator[Finding]:
    borders = [port for port in queries.borders.all() if queries.is_connected(port.switch)]
    for port in borders:
        if Drain(port.switch, None) in queries.drains:
            continue
        name = queries.describe(port)
        place = queries.switch_name(port.switch), queries.port_name(port)
        contact = queries.borders.contact(port)
        if contact is None or contact.state is BorderState.SILENT:
            what = (
                "no longer returns hellos; check its cable and its far switch"
                if contact
                else "is down; check its cable"
            )
            is_critical = _is_last_way(queries, port, borders)
            yield Finding(Kind.LINK_DOWN, is_critical, f"The border {name} {what}.", port, *place, delay=_BLIP)
        elif contact.state is BorderState.UNATTENDED:
            daemon = contact.neighbour.daemon if contact.neighbour else "its daemon"
            message = f"The domain beyond {name} still forwards, but no join or leave crosses there; check {daemon}."
            yield Finding(Kind.NEIGHBOUR_DOWN, False, message, port, *place, delay=_TIME_TO_RESTART)


def _is_last_way(queries: Queries, failed: Port, borders: list[Port]) -> bool:
    """Return whether a border is an uplink, and its part has no other that works."""

    def is_spare(port: Port) -> bool:
        contact = queries.borders.contact(port)
        works = contact is not None and contact.state is not BorderState.SILENT
        return works and queries.policy(port).uplink is not None and queries.are_joined(port.switch, failed.switch)

    return queries.policy(failed).uplink is not None and not any(map(is_spare, borders))

"""A port's PIM neighbours, as JSON values."""

from math import inf

from mcastd.controller.queries import Queries
from mcastd.controller.queries.pim import PimInterface
from mcastd.membership.pim.neighbours import Neighbour
from mcastd.model.addresses import format_address
from mcastd.model.ports import Port
from mcastd.views.values import Row


def pim_rows(queries: Queries, port: Port, now: float) -> list[Row]:
    """Return a row for each IP version in which a port speaks PIM."""
    return [_interface(queries, interface, now) for interface in queries.pim.interfaces_on(port)]


def seconds_left(until: float, now: float) -> float | None:
    """Return the time until something expires, or None if it never does."""
    return None if until == inf else round(max(0, until - now), 1)


def _interface(queries: Queries, interface: PimInterface, now: float) -> Row:
    settings = interface.settings
    won = queries.pim.asserts_won(interface.segment)
    return {
        "vlan": interface.segment.vlan,
        "address": format_address(settings.address),
        "rp": settings.rp and format_address(settings.rp),
        "dr": interface.designated and format_address(interface.designated),
        "would_win": interface.would_win,
        "upstream": interface.upstream and format_address(interface.upstream),
        "joined_groups": interface.joined_groups,
        "neighbours": [_neighbour(queries, each, won[each.address], now) for each in interface.neighbours],
    }


def _neighbour(queries: Queries, neighbour: Neighbour, asserts_won: int, now: float) -> Row:
    return {
        "address": format_address(neighbour.address),
        "dr_priority": neighbour.hello.dr_priority if neighbour.hello else None,
        "asserts_won": asserts_won,
        "uptime_s": round(now - neighbour.since, 1),
        "expires_s": seconds_left(queries.pim.expires_at(neighbour), now),
    }

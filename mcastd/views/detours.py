"""Detours as JSON values."""

from collections.abc import Mapping

from mcastd.controller.queries import Queries
from mcastd.engine.algorithms.detour import Path
from mcastd.model.topology import Link
from mcastd.views.values import Row


def switches_on(queries: Queries, path: Path) -> list[str]:
    """Return the names of a detour's switches, with both ends."""
    return [queries.switch_name(path[0].tail), *(queries.switch_name(hop.head) for hop in path)]


def detours_of_link(queries: Queries, link: Link) -> Row:
    """Return the fields of a link's row that describe its two detours."""
    switches: list[list[str] | None] = [None, None]
    ports: list[list[str] | None] = [None, None]
    has_room: list[bool | None] = [None, None]
    for index, direction in enumerate((link, link.reverse())):
        if path := queries.detours.of(direction):
            switches[index] = switches_on(queries, path)
            ports[index] = [queries.port_name(hop.tail_end()) for hop in path]
            has_room[index] = not queries.detours.lacks_room(direction)
    return {"detours": switches, "detour_ports": ports, "detour_has_room": has_room}


def detour_rows(queries: Queries, detours: Mapping[Link, Path]) -> list[Row]:
    """Return a row for each of a stream's detours, with the link that it leads round."""
    return [
        {"link": queries.link_name(link.canonical()), "switches": switches_on(queries, path)}
        for link, path in sorted(detours.items())
    ]

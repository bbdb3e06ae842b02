"""What `drain`, `whatif` and `forget` are about: a switch, the link on a port, those between switches, or a plane."""

from collections.abc import Iterable
from http import HTTPStatus
from typing import Annotated, NamedTuple

from mcastd.api.server import RequestError
from mcastd.config.values import Section, one_of
from mcastd.controller.queries import Queries
from mcastd.diagnostics.requests import looking_up, read_request
from mcastd.fabric.link_table import Drain
from mcastd.model.planes import PLANES
from mcastd.model.ports import Port, SwitchId, format_dpid
from mcastd.model.streams import Stream
from mcastd.model.topology import Link


class _Request(Section):
    a: str
    b: str | None = None


class _PlaneRequest(Section):
    a: str | None = None
    b: str | None = None
    plane: Annotated[str | None, one_of(*PLANES)] = None


class _DrainRequest(_PlaneRequest):
    transit: bool = False


class Target(NamedTuple):
    name: str
    switch: SwitchId | None
    links: list[Link]
    rows: frozenset[Drain]  # what a drain of it stores
    transit: bool = False  # that drain moves only the streams that pass through the switch
    plane: str | None = None

    @property
    def switches(self) -> frozenset[SwitchId]:
        """The switches that are meant as a whole, and not only some of their links or their transit."""
        return frozenset(row.switch for row in self.rows if row.port is None and not row.transit)


def find(queries: Queries, request: object, or_configured: bool = False) -> Target:
    """Return what a request names. A drained or missing switch or link can be named too.

    With `or_configured`, a switch that only the config knows can also be named.
    """
    asked = read_request(_Request, request)
    with looking_up():
        switch_name, port_name = _split(asked.a)
        configured = _configured_switch(queries, switch_name) if or_configured else None
        switch = _find_switch(queries, switch_name) if configured is None else configured
        ends = {end: link for link in queries.links() for end in link.ends() if end.switch == switch}
        if not port_name and asked.b is None:
            return Target(queries.switch_name(switch), switch, sorted(ends.values()), frozenset([Drain(switch, None)]))
        if Drain(switch, port_name) in queries.drains and port_name not in map(queries.port_name, ends):
            return Target(asked.a, None, [], frozenset([Drain(switch, port_name)]))
        if port_name:
            named = _find_port(queries, switch_name, port_name, ends)
            ends = {port: link for port, link in ends.items() if port == named}
        if asked.b is not None:
            ends = _leading_to(queries, asked.b, ends)
        if not ends:
            where = f"between {asked.a:.80} and {asked.b:.80}" if asked.b is not None else f"on {asked.a:.80}"
            raise LookupError(f"there is no link {where}; mcastctl links lists them")
    links = sorted(ends.values())
    rows = frozenset(Drain(switch, queries.port_name(port)) for port in ends)
    return Target(", ".join(map(queries.link_name, links)), None, links, rows)


def find_or_plane(queries: Queries, request: object) -> Target:
    """Return what a request names, which may also be a whole plane."""
    return _find_any(queries, read_request(_PlaneRequest, request))


def find_to_drain(queries: Queries, request: object) -> Target:
    """Return what a request to drain names. Unlike other requests, it may ask for `transit`."""
    asked = read_request(_DrainRequest, request)
    target = _find_any(queries, asked)
    if not asked.transit:
        return target
    if target.switch is None:
        why = "a plane is drained whole" if target.plane else "a link has no viewers or senders to keep"
        raise RequestError(HTTPStatus.BAD_REQUEST, f"transit: name one switch; {why}")
    return target._replace(rows=frozenset([Drain(target.switch, None, transit=True)]), transit=True)


def receivers(queries: Queries, stream: Stream, egresses: frozenset[SwitchId]) -> list[str]:
    """Return the names of the ports that want a stream on these switches."""
    viewers = queries.viewers(stream)
    ports = sorted(Port(switch, number) for switch in egresses for number in viewers.get(switch, ()))
    return list(map(queries.describe, ports))


def _find_any(queries: Queries, asked: _PlaneRequest) -> Target:
    if asked.plane is None:
        if asked.a is None:
            raise RequestError(HTTPStatus.BAD_REQUEST, "a: this key is required, unless a plane is named")
        return find(queries, {"a": asked.a, "b": asked.b})
    if asked.a is not None or asked.b is not None:
        raise RequestError(HTTPStatus.BAD_REQUEST, "plane: name a plane, or a switch or link, but not both")
    return _find_plane(queries, asked.plane)


def _find_plane(queries: Queries, plane: str) -> Target:
    """Return the switches of a plane with all of their links, and the other links that are in it."""
    switches = {switch for switch in queries.switches() if queries.switch_plane(switch) == plane}
    rows = {Drain(switch, None) for switch in switches}
    links = []
    for link, record in sorted(queries.links().items()):
        if link.tail in switches or link.head in switches:
            links.append(link)
        elif record.description.plane == plane:
            links.append(link)
            rows.add(Drain(link.tail, queries.port_name(link.tail_end())))
    if not rows:
        advice = f'give plane = "{plane}" to a [[switch]] or a [[link]]'
        raise RequestError(HTTPStatus.BAD_REQUEST, f"no switch or link is in the {plane} plane; {advice}")
    return Target(f"the {plane} plane", None, links, frozenset(rows), plane=plane)


def _split(end: str) -> tuple[str, str]:
    """Split SWITCH or SWITCH:PORT."""
    switch, colon, port = end.partition(":")
    if colon and not port:  # an empty variable must not drain a whole switch
        raise LookupError(f'"{end:.80}" names no port; write SWITCH or SWITCH:PORT')
    return switch, port


def _find_switch(queries: Queries, name: str) -> SwitchId:
    """Look a switch up. If the name is that of a link's port instead, say how to name the link."""
    try:
        return queries.find_switch(name)
    except LookupError:
        for link in queries.links():
            for end in link.ends():
                if queries.port_name(end) == name:
                    advice = f"for the link on that port, write {queries.describe(end)}"
                    raise LookupError(f'there is no switch "{name:.80}"; {advice}') from None
        raise


def _configured_switch(queries: Queries, name: str) -> SwitchId | None:
    """Return the switch to which the config gives this name or datapath ID, if any."""
    for section in queries.config.switch:
        if name in (section.name, format_dpid(section.dpid)):
            return section.dpid
    return None


def _find_port(queries: Queries, switch_name: str, name: str, link_ends: Iterable[Port]) -> Port:
    """Look a port up, first among the ends of links, since a missing switch has no other ports."""
    found = next((end for end in link_ends if queries.port_name(end) == name), None)
    return found or queries.find_port(switch_name, name)


def _leading_to(queries: Queries, end: str, links: dict[Port, Link]) -> dict[Port, Link]:
    """Keep the links whose other end is this switch or port."""
    switch_name, port_name = _split(end)
    switch = queries.find_switch(switch_name)
    far_ends = {
        far: near for near, link in links.items() for far in link.ends() if far != near and far.switch == switch
    }
    if port_name:
        named = _find_port(queries, switch_name, port_name, far_ends)
        far_ends = {far: near for far, near in far_ends.items() if far == named}
    return {near: links[near] for near in far_ends.values()}

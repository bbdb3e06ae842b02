"""What `drain` and `whatif` are about: a switch, the link on one port, or the links between two switches."""

from typing import NamedTuple

from mcastd.config.values import Section
from mcastd.controller.controller import Controller
from mcastd.controller.requests import looking_up, read_request
from mcastd.controller.stored import Drain
from mcastd.engine.route import Route
from mcastd.model.ports import Port, SwitchId
from mcastd.model.topology import Link


class _Request(Section):
    a: str
    b: str | None = None


class Target(NamedTuple):
    name: str
    switch: SwitchId | None
    links: list[Link]
    rows: frozenset[Drain]  # what a drain of it stores


def find(controller: Controller, request: object) -> Target:
    """What is drained can be named even while it is away, as it often is."""
    asked, fabric, drained = read_request(_Request, request), controller.fabric, controller.drains.rows
    with looking_up():
        (a_name, _, a_port), (b_name, _, b_port) = asked.a.partition(":"), (asked.b or "").partition(":")
        for end in (asked.a, asked.b or ""):
            if end.endswith(":") and end.count(":") == 1:  # an empty variable must not drain a whole switch
                raise LookupError(f'"{end:.80}" names no port; write SWITCH or SWITCH:PORT')
        a = fabric.find_switch(a_name, [row.switch for row in drained])
        ends = {port: link for port in fabric.discovery.ports_of(a) if (link := fabric.discovery.ports[port].link)}
        if not a_port and asked.b is None:
            return Target(fabric.names[a], a, sorted(ends.values()), frozenset([Drain(a, None)]))
        if a_port and Drain(a, a_port) in drained and a_port not in map(fabric.port_name, ends):
            return Target(asked.a, None, [], frozenset([Drain(a, a_port)]))
        if a_port:
            named = fabric.find_port(a_name, a_port)
            ends = {port: link for port, link in ends.items() if port == named}
        if asked.b is not None:
            b, far = fabric.find_switch(b_name), fabric.find_port(b_name, b_port) if b_port else None
            ends = {
                p: link for p, link in ends.items() if b in {link.tail, link.head} - {a} and far in (None, *link.ends())
            }
        if not ends:
            where = f"between {asked.a:.80} and {asked.b:.80}" if asked.b is not None else f"on {asked.a:.80}"
            raise LookupError(f"there is no link {where}; mcastctl links lists them")
    links = sorted(ends.values())
    rows = frozenset(Drain(a, fabric.port_name(port)) for port in ends)
    return Target(", ".join(map(fabric.link_name, links)), None, links, rows)


def receivers(controller: Controller, route: Route, egresses: frozenset[SwitchId]) -> list[str]:
    outputs = controller.streams.audience.outputs(route.stream)
    ports = sorted(Port(switch, number) for switch in egresses for number in outputs.get(switch, ()))
    return [controller.fabric.describe(port) for port in ports]

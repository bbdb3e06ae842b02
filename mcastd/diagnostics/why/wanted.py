"""The verdict when streams are meant for the port: they arrive, find no room or no path, or stop at some hop."""

from mcastd.diagnostics.procedures import Procedure, until
from mcastd.diagnostics.why import hops
from mcastd.diagnostics.why.inquiry import Inquiry, Verdict
from mcastd.engine.route import Route
from mcastd.model.streams import Stream
from mcastd.model.units import format_rate
from mcastd.model.words import some
from mcastd.views.streams import refusals
from mcastd.views.values import Row, name_stream

_SETUP_TIME = 1.5


def follow(inquiry: Inquiry, streams: list[Stream]) -> Procedure[Verdict | None]:
    """A swap or a failover during the measurement spoils it, so it is then made again. None if all have ended."""
    controller, routes = inquiry.controller, inquiry.controller.engine.routes.by_stream

    def paths() -> dict[Stream, list[list[hops.Hop]]]:
        return {s: hops.paths_to(controller, routes[s], inquiry.port) for s in streams if s in routes}

    def shape(found: dict[Stream, list[list[hops.Hop]]]) -> list[object]:
        return [hop.flow.key for ways in found.values() for path in ways for hop in path]

    for _ in range(3):
        yield from until(lambda: not controller.engine.busy and controller.streams.publisher.settled, _SETUP_TIME)
        planned = paths()
        every = [hop for ways in planned.values() for path in ways for hop in path]
        rows = (yield from hops.measure(controller, every, inquiry.clock)) if every else {}
        if shape(planned) == shape(paths()):
            break
    verdicts = [_of_stream(inquiry, routes[s], ways, rows) for s, ways in planned.items() if s in routes]
    order = "receiving", "stopped", "limit", "no-bandwidth", "no-path", "no-source"
    return min(verdicts, key=lambda verdict: order.index(verdict.cause), default=None)


def _of_stream(inquiry: Inquiry, route: Route, paths: list[list[hops.Hop]], rows: dict[hops.Hop, Row]) -> Verdict:
    controller, stream, name = inquiry.controller, route.stream, name_stream(route.stream)
    if refusal := refusals(route, inquiry.port.switch).get(inquiry.port.number):
        why = controller.admissions.explain(route, refusal)
        reason = f"{inquiry.host} was refused {name}, because {why['reason']}"
        if why["cause"] == "no-bandwidth":
            advice = "Free some bandwidth there, raise its capacity, or give the profile a higher priority"
            return Verdict("no-bandwidth", reason, advice, stream)
        advice = "Raise the profile's max_delay; mcastctl links shows the delays"
        return Verdict("no-path", reason, advice, stream)
    if not paths:
        return Verdict("no-path", *_no_path(inquiry, route), stream)
    evidence = tuple(rows[hop] for path in paths for hop in path)
    verdicts = [_of_path(inquiry, route, [(hop, rows[hop]) for hop in path]) for path in paths]
    return min(verdicts, key=lambda verdict: verdict.cause != "receiving")._replace(stream=stream, hops=evidence)


def _no_path(inquiry: Inquiry, route: Route) -> tuple[str, str]:
    fabric, topology = inquiry.controller.fabric, inquiry.controller.engine.topology
    root, name = fabric.names[route.root], name_stream(route.stream)
    reason = f"No path leads from {root}, where {name} enters, to {inquiry.switch}"
    part = topology.parts()
    side = {switch for switch in fabric.switches if part.get(switch, switch) == part.get(route.root, route.root)}
    down = [
        link for link, up in fabric.discovery.links.items() if not up and (link.tail in side) != (link.head in side)
    ]
    if inquiry.port.switch not in side and down:
        return reason, f"Mend a link that is down: {some(list(map(fabric.link_name, down)))}"
    if topology.disconnected:
        return (
            reason,
            f"Reconnect {some([fabric.names[switch] for switch in sorted(topology.disconnected)])} to the daemon",
        )
    return reason, "Check the cables between them; mcastctl links lists those that were found"


def _of_path(inquiry: Inquiry, route: Route, path: list[tuple[hops.Hop, Row]]) -> Verdict:
    name, last = name_stream(route.stream), None
    for hop, row in path:
        switch, table = row["switch"], row["table"]
        if row["entry"] == "missing" and hop.switch in inquiry.controller.streams.publisher.refusing(route):
            reason = f"{name} stops at {switch}, which refuses its {table} entry"
            return Verdict("limit", reason, "Make room in that switch's tables; the log has its error")
        if row["entry"] in ("missing", "altered"):
            reason = f"{name} stops at {switch}, where its {table} entry is {row['entry']}"
            return Verdict(
                "stopped", reason, "The next audit will put it right; find out what else writes to that switch"
            )
        if row["rate_pps"] == 0 and table == "ingress":
            reason = f"No packet of {name} entered at {switch}:{row['in_port']} in {hops.WINDOW:g} s"
            return Verdict(
                "no-source", reason, "Check the sender, and mcastctl verify for a flow that takes its packets"
            )
        if row["rate_pps"] == 0:
            left = f"leave {last['switch']} by {last['out_port']}, but " if last and last["out_port"] else ""
            reason = f"Packets of {name} {left}do not reach the {table} entry on {switch}"
            return Verdict("stopped", reason, "Check that link, and run mcastctl verify for a flow that takes them")
        last = row if row["entry"] == "ok" else last
    if last is None:
        reason = f"No switch that should carry {name} answers the daemon"
        return Verdict("stopped", reason, "See mcastctl switches")
    rate = f"{last['rate_pps']:g} packets a second, {format_rate(last['rate_bps'])}"
    if last is not path[-1][1]:
        reason = f"{name} is on its way to {inquiry.host} as far as {last['switch']}, at {rate}"
        return Verdict("receiving", reason, f"{inquiry.switch} can't be read; see mcastctl switches")
    advice = "If the application gets nothing, check the host's firewall and the sender's checksums"
    return Verdict("receiving", f"{inquiry.host} is getting {name}, at {rate}", advice)

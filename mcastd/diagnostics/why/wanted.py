"""The verdict when streams are meant for the port: they arrive, are refused, lack a path, lose packets, or stop."""

from functools import partial

from mcastd.controller.alarms.other_senders import OtherSenders
from mcastd.controller.alarms.planes import plane_obstacles
from mcastd.diagnostics.procedures import Procedure, until
from mcastd.diagnostics.why import from_routers, hops, losses, relayed
from mcastd.diagnostics.why.inquiry import Inquiry, Verdict
from mcastd.engine.streams import Demand
from mcastd.health.alarms import AlarmKind
from mcastd.model.ports import Port
from mcastd.model.streams import Stream
from mcastd.model.units import format_rate
from mcastd.model.words import some
from mcastd.views.detours import switches_on
from mcastd.views.mtu import describe_small_link, small_link_fix, too_small_for
from mcastd.views.values import Row

_SETUP_TIME = 1.5
# The verdict on a group is that of its stream whose cause comes first here. So a stream that arrives damaged is
# reported before one that arrives whole.
_CAUSE_ORDER = "policed", "lossy", "receiving", "stopped", "limit", "no-bandwidth", "no-path", "no-source"


def follow(inquiry: Inquiry, streams: list[Stream]) -> Procedure[Verdict | None]:
    """Measure some streams on their way to the port, and return the verdict, or None if all have ended.

    A swap or a failover during the measurement spoils it, so it is then made again.
    """
    queries = inquiry.queries
    demands = queries.engine.demands

    def paths() -> dict[Stream, list[list[hops.Hop]]]:
        return {s: hops.paths_to(queries, demands[s], inquiry.port) for s in streams if s in demands}

    def shape(found: dict[Stream, list[list[hops.Hop]]]) -> list[object]:
        return [hop.flow.key for ways in found.values() for path in ways for hop in path]

    def has_changed(planned: dict[Stream, list[list[hops.Hop]]]) -> bool:
        return shape(planned) != shape(paths())

    def is_set_up() -> bool:
        running = [demands[stream] for stream in streams if stream in demands]
        return all(
            queries.entries.is_written(demand) and not queries.entries.is_being_set_up(demand) for demand in running
        )

    for _ in range(3):
        yield from until(is_set_up, _SETUP_TIME)
        planned = paths()
        every = [hop for ways in planned.values() for path in ways for hop in path]
        meters = losses.MeterWatch(queries, [stream for stream, ways in planned.items() if ways])
        rows = (yield from hops.measure(queries, every, inquiry.asked.seconds, inquiry.clock)) if every else {}
        policed = yield from meters.policed()
        yield from losses.add_losses(inquiry, planned, policed, rows, partial(has_changed, planned))
        if not has_changed(planned):
            break
    verdicts = [
        relayed.with_relay(inquiry, s, _of_stream(inquiry, demands[s], ways, rows, s in policed))
        for s, ways in planned.items()
        if s in demands
    ]
    return min(verdicts, key=lambda verdict: _CAUSE_ORDER.index(verdict.cause), default=None)


def _of_stream(
    inquiry: Inquiry, demand: Demand, paths: list[list[hops.Hop]], rows: dict[hops.Hop, Row], is_policed: bool
) -> Verdict:
    queries = inquiry.queries
    stream = demand.stream
    name = queries.name_stream(stream)
    if refusal := queries.engine.refused(demand).get(inquiry.port.switch, {}).get(inquiry.port.number):
        why = queries.explain(demand, refusal)
        reason = f"{inquiry.host} was refused {name}, because {why['reason']}"
        if why["cause"] == "no-bandwidth":
            advice = "Free some bandwidth there, raise its capacity, or give the profile a higher priority"
            return Verdict("no-bandwidth", reason, advice, stream)
        advice = "Raise the profile's max_delay; mcastctl links shows the delays"
        return Verdict("no-path", reason, advice, stream)
    if refused := relayed.refused_copy(inquiry, demand):
        return refused
    if not paths:
        return Verdict("no-path", *_no_path(inquiry, demand), stream)
    evidence = tuple(rows[hop] for path in paths for hop in path)
    by_role = {}
    for path in paths:
        verdict = _of_path(inquiry, demand, [(hop, rows[hop]) for hop in path])
        if verdict.cause == "receiving":
            verdict = losses.verdict_on(inquiry, demand, path, rows, is_policed) or verdict
        verdict = _with_detours(inquiry, demand, verdict)
        by_role[path[0].role] = _with_small_link(inquiry, demand, path, verdict)
    best = min(by_role.values(), key=lambda verdict: (verdict.cause != "receiving", verdict.cause != "lossy"))
    return _with_dead_leg(inquiry, demand, best, by_role)._replace(stream=stream, hops=evidence)


def _with_dead_leg(inquiry: Inquiry, demand: Demand, verdict: Verdict, by_role: dict[str, Verdict]) -> Verdict:
    """Add to a verdict that the host gets only one leg, if it should get two."""
    if verdict.cause != "receiving":
        return verdict
    for role, other in by_role.items():
        if other.cause != "receiving":
            return verdict._replace(
                reason=f"{verdict.reason}, but its {role} leg fails. {other.reason}", advice=other.advice
            )
    has_both = len(by_role) > 1 or (len(demand.legs) > 1 and inquiry.port.switch == demand.root)
    if has_both:
        return verdict
    for finding in inquiry.queries.health.findings_of(demand.stream):
        if finding.kind is AlarmKind.LEG_DOWN:
            reason = f"{verdict.reason}, on one leg only. {finding.message.removesuffix('.')}"
            return verdict._replace(reason=reason, advice=None)
    return verdict


def _with_detours(inquiry: Inquiry, demand: Demand, verdict: Verdict) -> Verdict:
    """Add to a verdict each detour that the stream is taking on its way to the port."""
    queries = inquiry.queries
    reason = verdict.reason
    for link, path in hops.detours_to(queries, demand, inquiry.port).items():
        switches = " > ".join(switches_on(queries, path))
        reason += f". It takes the detour {switches}, since {queries.link_name(link.canonical())} is down"
    return verdict._replace(reason=reason)


def _with_small_link(inquiry: Inquiry, demand: Demand, path: list[hops.Hop], verdict: Verdict) -> Verdict:
    """Add to a verdict that the path's large packets are lost, if they are. Counters can't show that of only some."""
    queries = inquiry.queries
    crossed = [queries.link_at(Port(hop.switch, hop.out_port)) for hop in path[:-1] if hop.out_port]
    small = too_small_for(queries, demand, filter(None, crossed))
    if not small or verdict.cause not in ("receiving", "lossy", "stopped"):
        return verdict
    reason = f"{verdict.reason}. On its way, {describe_small_link(queries, small[0])}"
    return verdict._replace(reason=reason, advice=small_link_fix(queries, small[0]))


def _no_path(inquiry: Inquiry, demand: Demand) -> tuple[str, str]:
    queries = inquiry.queries
    topology = queries.topology
    root, name = queries.switch_name(demand.root), queries.name_stream(demand.stream)
    reason = f"No path leads from {root}, where {name} enters, to {inquiry.switch}"
    if obstacle := plane_obstacles(queries, topology, demand, inquiry.port.switch):
        return f"{reason}, since {obstacle.reason}", obstacle.advice.capitalize()
    part = topology.parts()
    side = {
        switch for switch in queries.known_switches() if part.get(switch, switch) == part.get(demand.root, demand.root)
    }
    down = [
        link for link, record in queries.links().items() if not record.up and (link.tail in side) != (link.head in side)
    ]
    if inquiry.port.switch not in side and down:
        return reason, f"Mend a link that is down: {some(list(map(queries.link_name, sorted(down))))}"
    if topology.disconnected:
        names = list(map(queries.switch_name, sorted(topology.disconnected)))
        return reason, f"Reconnect {some(names)} to the daemon"
    return reason, "Check the cables between them; mcastctl links lists those that were found"


def _of_path(inquiry: Inquiry, demand: Demand, path: list[tuple[hops.Hop, Row]]) -> Verdict:
    name = inquiry.queries.name_stream(demand.stream)
    last = None
    for hop, row in path:
        switch, table = row["switch"], row["table"]
        if row["entry"] == "missing" and hop.switch in inquiry.queries.entries.refusing(demand):
            reason = f"{name} stops at {switch}, which refuses its {table} entry"
            return Verdict("limit", reason, "Free some table space on that switch; the log has its error")
        if row["entry"] in ("missing", "altered"):
            reason = f"{name} stops at {switch}, where its {table} entry is {row['entry']}"
            return Verdict(
                "stopped", reason, "The next audit will put it right; find out what else writes to that switch"
            )
        if row["rate_pps"] == 0 and table == "ingress":
            reason = f"No packet of {name} entered at {switch}:{row['in_port']} in {inquiry.asked.seconds:g} s"
            port = inquiry.queries.entry_points[demand.stream].port
            if unasked := from_routers.not_asked_for(inquiry, demand.stream, port, reason):
                return unasked
            if other := _other_sender(inquiry, demand.stream):
                return Verdict("no-source", f"{reason}, but {other}", "Check the channel's source")
            if inquiry.queries.health.is_silent(demand.stream):
                return Verdict("no-source", f"{reason}. {_since(inquiry, demand)}", "Check the sender")
            advice = (
                "Check the sender, and run mcastctl verify to find any flow that diverts its packets. "
                "If the stream is slow, watch longer with --seconds"
            )
            return Verdict("no-source", reason, advice)
        if row["rate_pps"] == 0:
            left = f"leave {last['switch']} by {last['out_port']}, but " if last and last["out_port"] else ""
            reason = f"Packets of {name} {left}do not reach the {table} entry on {switch}"
            return Verdict(
                "stopped", reason, "Check that link, and run mcastctl verify to find any flow that diverts the packets"
            )
        last = row if row["entry"] == "ok" else last
    if last is None:
        reason = f"No switch that should carry {name} answers the daemon"
        return Verdict("stopped", reason, "See mcastctl switches")
    rate = f"{last['rate_pps']:g} packets a second, {format_rate(last['rate_bps'])}"
    if last is not path[-1][1]:
        reason = f"{name} is on its way to {inquiry.host} as far as {last['switch']}, at {rate}"
        return Verdict("receiving", reason, f"{inquiry.switch} can't be read; see mcastctl switches")
    advice = "If the application gets nothing, check the host's firewall and the sender's checksums"
    if inquiry.is_router:
        advice = "If viewers beyond the router get nothing, check its route back to the source, and the packets' TTL"
    return Verdict("receiving", f"{inquiry.host} is getting {name}, at {rate}", advice)


def _other_sender(inquiry: Inquiry, stream: Stream) -> str | None:
    """Say who sends the group of a channel's stream on that stream's port, if another address does."""
    queries = inquiry.queries
    if queries.channels.table.of_stream(stream) is None:
        return None
    port = queries.entry_points[stream].port
    return OtherSenders().instead_of(queries, stream.vlan, stream.source, stream.group, port, inquiry.clock())


def _since(inquiry: Inquiry, demand: Demand) -> str:
    """Say what is known of a stream that is silent."""
    if not inquiry.queries.health.has_sent(demand.stream):
        return "Its path is held, and it has yet to be sent"
    return (
        "It has stopped"
        if inquiry.queries.channels.table.of_stream(demand.stream)
        else "It was steady, and has stopped"
    )

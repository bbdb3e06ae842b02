"""What is wrong with a stream that still arrives: one of its two legs is dead, or it lacks its protection.

A stream that only asks for backups or detours raises nothing where the fabric has no other way. That is either how the
fabric was built, or the work of a failure that has its own alarm.
"""

from collections.abc import Iterable, Iterator

from mcastd.controller.alarms.detours import why_no_detour
from mcastd.controller.alarms.planes import plane_obstacle
from mcastd.controller.alarms.unpaired_legs import leg_on_wrong_vlan
from mcastd.controller.queries import Queries
from mcastd.engine.algorithms.backups.risks import cut_off, has_gap, links_of, share_a_cycle
from mcastd.engine.algorithms.disjoint.outcomes import outcomes
from mcastd.engine.algorithms.disjoint.problem import ROLES
from mcastd.engine.streams import Demand, Leg
from mcastd.health.alarms import AlarmKind, Finding, Traffic
from mcastd.model.addresses import format_address
from mcastd.model.ports import Port
from mcastd.model.streams import Stream
from mcastd.model.topology import Link
from mcastd.model.words import name_vlan, on_vlan, some

_TIME_TO_MEND = 1.5
_TIME_TO_PLAN = 5.0  # for a search in the worker, and a swap


def check_protection(queries: Queries, demand: Demand, now: float) -> Iterator[Finding]:
    leg = demand.legs[0]
    unpaired = list(_unpaired(queries, demand, now))
    if leg.colour is None:
        yield from unpaired
        yield from _without_backups(queries, demand)
        yield from _without_detours(queries, leg)
        return
    without_partner = unpaired or _dead_partner(queries, leg, now)
    dead = [*without_partner, *_dead_colours(queries, demand)]
    yield from dead
    if leg.twin and not dead:
        yield from _shared_links(queries, leg)


def _unpaired(queries: Queries, demand: Demand, now: float) -> Iterator[Finding]:
    """Check that a stream's other leg is not being sent on a VLAN that keeps the two from being paired."""
    stream = demand.stream
    other = leg_on_wrong_vlan(queries, demand, now)
    if other is None or queries.health.is_silent(stream) or not queries.health.has_sent(stream):
        return
    fix = "correct the profile's pair_vlans, or the VLANs of the senders' ports"
    message = (
        f"{queries.name_stream(stream)} is not kept apart from {queries.name_stream(other)}, because the config "
        f"does not pair {name_vlan(stream.vlan)} with {name_vlan(other.vlan)} for those groups; {fix}."
    )
    for_many = "{count} streams from {places} have no second leg, because their VLANs are not paired; " + f"{fix}."
    place = queries.names_of(queries.entry_points[stream].port)
    delay = queries.config.health.silent_after
    yield Finding(AlarmKind.LEG_DOWN, False, message, "unpaired VLANs", *place, Traffic.of(stream), delay, for_many)


def _dead_partner(queries: Queries, leg: Leg, now: float) -> Iterator[Finding]:
    """Check that the other stream of a pair is being sent, while this one is."""
    if leg.sibling or queries.health.is_silent(leg.stream) or not queries.health.has_sent(leg.stream):
        return
    if leg.twin:
        partner = leg.twin.stream
        if queries.health.is_silent(partner):
            port = queries.entry_points[partner].port
            yield _not_sent(queries, leg, Traffic.of(partner), port, queries.port_name(port), delay=0)
        return
    side = queries.channels.table.side_of(leg.stream)
    if side is None or queries.channels.other_leg(leg.stream):
        return
    other = side.counterpart
    delay = queries.config.health.silent_after
    for partner in queries.health.vanished_partners(leg.stream, now):
        if vanished := queries.health.vanished(partner, now):
            yield _not_sent(queries, leg, Traffic.of(partner), vanished.port, vanished.port_name, delay)
            return
    if next(queries.filters(other.vlan, other.group), None):
        yield _not_sent(queries, leg, Traffic(other.vlan, None, other.group), None, None, delay)


def _not_sent(
    queries: Queries, leg: Leg, partner: Traffic, port: Port | None, port_name: str | None, delay: float
) -> Finding:
    message = (
        f"{format_address(partner.group)}{on_vlan(partner.vlan)}, the {ROLES[not leg.colour]} leg of "
        f"{queries.name_stream(leg.stream)}, is not being sent, so one more fault stops the stream; "
        "check its sender."
    )
    switch = queries.switch_name(port.switch) if port else None
    return Finding(AlarmKind.LEG_DOWN, False, message, port, switch, port_name, partner, delay)


def _dead_colours(queries: Queries, demand: Demand) -> Iterator[Finding]:
    """Check that each viewer of both colours is reached by both, over links that pass packets."""
    stream = demand.stream
    if lacking := queries.engine.lacking_a_colour(demand):
        egress, missing = min(lacking.items())
        lacking_leg = next(leg for leg in demand.legs if leg.colour == missing.colour)
        names = some([queries.switch_name(each) for each in sorted(lacking)])
        if missing.refusal:
            reason = queries.explain(demand, missing.refusal)["reason"]
            cause = f"{reason}; free some bandwidth, or mend the link that is down"
        elif obstacle := plane_obstacle(queries, queries.topology, lacking_leg, egress):
            cause = "; ".join(obstacle)
        else:
            cause = "it has no separate path there; mend the link or switch that is down"
        message = (
            f"The {ROLES[missing.colour]} leg of {queries.name_stream(stream)} does not reach {names}, because {cause}."
        )
        yield _leg_down(message, "no way", queries.switch_name(egress), None, stream)
    for leg in demand.legs:
        if leg.twin is None:
            continue
        for direction in queries.health.dead_links_on(leg):
            tail = direction.tail_end()
            message = (
                f"The {ROLES[leg.colour or 0]} leg of {queries.name_stream(stream)} is lost on the link from "
                f"{queries.describe(tail)}; check that link."
            )
            yield _leg_down(message, direction, queries.switch_name(tail.switch), queries.port_name(tail), stream)


def _leg_down(message: str, cause: object, switch: str, port: str | None, stream: Stream) -> Finding:
    return Finding(AlarmKind.LEG_DOWN, False, message, cause, switch, port, Traffic.of(stream), _TIME_TO_MEND)


def _shared_links(queries: Queries, leg: Leg) -> Iterator[Finding]:
    """Check that no viewer's two paths share a link. Sharing that a drain forces is the operator's own choice."""
    if queries.engine.awaits_planning(leg.lead):
        return
    for outcome in outcomes(queries.engine.judge_pair(leg)):
        for risk, is_avoidable in outcome.shared.items():
            if isinstance(risk, Link) and (is_avoidable or not _is_beside_a_drain(queries, [risk])):
                message = (
                    f"Both legs of {queries.name_stream(leg.stream)} cross {queries.link_name(risk)}; "
                    "add a separate path, as mcastctl risks explains."
                )
                yield _unprotected(message, queries.switch_name(risk.tail), leg.stream)
                return


def _without_backups(queries: Queries, demand: Demand) -> Iterator[Finding]:
    """Check that a stream has backups where there is a way for them. `max_backups` alone may leave gaps."""
    engine = queries.engine
    leg = demand.legs[0]
    tree = engine.active_tree(leg)
    if not (demand.protection.backups and tree.uplinks):
        return
    backups = [engine.tree(tag) for tag in engine.all_backups(leg)]
    full = engine.full_switches
    if (backups and not full) or engine.awaits_planning(leg):
        return
    if has_gap(tree, backups, queries.topology) and not _is_beside_a_drain(queries, tree.links):
        if full:
            cause = (
                f"the tables of {some(sorted(map(queries.switch_name, full)))} are full; free some table space there"
            )
        else:
            cause = (
                "every other path lacks free bandwidth, exceeds max_delay or crosses a disconnected switch; "
                "see mcastctl risks"
            )
        message = f"{queries.name_stream(demand.stream)} lacks a backup, because {cause}."
        yield _unprotected(message, queries.switch_name(min(full)) if full else None, demand.stream)


def _without_detours(queries: Queries, leg: Leg) -> Iterator[Finding]:
    """Check that a stream which relies on detours alone has one round each link that has a way round."""
    if not leg.takes_detours or leg.demand.protection.backups or queries.engine.is_detoured(leg):
        return
    tree = queries.engine.active_tree(leg)
    detours = queries.detours.open_to(leg)
    bare = [link for link in tree.links if link not in detours]
    single_points = cut_off(tree, queries.topology) if bare else {}
    for link in bare:
        if link.canonical() not in single_points and not _is_beside_a_drain(queries, [link]):
            cause = why_no_detour(queries, leg, link)
            message = f"{queries.name_stream(leg.stream)} lacks a detour: {cause}; see mcastctl risks --no-daemon."
            yield _unprotected(message, queries.switch_name(link.tail), leg.stream)
            return


def _is_beside_a_drain(queries: Queries, links: Iterable[Link]) -> bool:
    """Return whether something that is drained would be part of a way round one of these links."""
    if not queries.drains:
        return False
    whole = queries.last_resort()
    closed = [link for switch in whole.no_transit for link in links_of(switch, whole)]
    return share_a_cycle(links, [*queries.drained_links, *closed], whole)


def _unprotected(message: str, switch: str | None, stream: Stream) -> Finding:
    return Finding(AlarmKind.UNPROTECTED, False, message, None, switch, None, Traffic.of(stream), _TIME_TO_PLAN)

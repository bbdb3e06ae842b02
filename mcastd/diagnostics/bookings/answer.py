"""Deciding on a show, and putting the decision and its risks into words."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from mcastd.controller.alarms.planes import plane_obstacle
from mcastd.controller.channels.placing import Placed
from mcastd.controller.queries import Queries
from mcastd.diagnostics.bookings.requests import objections, over_limits, request_for
from mcastd.diagnostics.procedures import Procedure, in_steps, until
from mcastd.engine.booking import ChannelRequest, Shortfall, Verdict
from mcastd.engine.booking_risks import risks_of_booking
from mcastd.model.channels import Channel, Lineup
from mcastd.views.values import Row, identify, name_risk

_TIME_FOR_RISKS = 1.5  # after this, no more failures are rehearsed
_TIME_TO_PLACE = 60.0
_TIME_TO_INSTALL = 1.0
_CHANGEOVER = "a changeover to the standby"


class Decision(NamedTuple):
    refused: dict[str, str]  # the reason, by the channel's name
    requests: list[ChannelRequest]
    verdict: Verdict | None  # None if the engine was not asked
    failing_changeovers: list[str]
    notes: list[str]


def decide(queries: Queries, show: Lineup) -> Procedure[Decision]:
    """Decide whether all of a show fits. This changes nothing."""
    yield from until(lambda: not (queries.channels.is_busy or queries.is_reconfiguring), _TIME_TO_PLACE)
    refused: dict[str, str] = {}
    placed: list[tuple[Channel, list[Placed]]] = []
    requests = []
    notes: list[str] = []
    for channel in show:
        yield 0
        feeds = list(map(queries.channels.place, channel.feeds))
        if reason := next(objections(queries, show, channel, feeds), None):
            refused[channel.name] = reason
            continue
        placed.append((channel, feeds))
        requests.append(request_for(queries, channel, feeds, queries.channels.is_on_standby(channel.name)))
        notes += _notes(channel, requests[-1])
    refused |= dict(over_limits(queries, requests))
    verdict = yield from in_steps(queries.channels.try_booking(requests))
    for name, shortfall in verdict.shortfalls.items():
        yield 0
        refused.setdefault(name, _explain(queries, verdict, shortfall))
    refused = _displacing_bookings(queries, verdict, requests) | refused
    if refused:
        return Decision(refused, requests, None, [], [])
    changeovers = yield from _failing_changeovers(queries, placed)
    return Decision({}, requests, verdict, changeovers, notes)


def answer(queries: Queries, decision: Decision, clock: Callable[[], float]) -> Procedure[Row]:
    """Return the answer to a booking, with the risks of one that fits."""
    verdict = decision.verdict
    at_risk = []
    unchecked = 0
    if verdict:
        deadline = clock() + _TIME_FOR_RISKS
        risks = yield from in_steps(risks_of_booking(verdict.engine, decision.requests, lambda: clock() > deadline))
        unchecked = risks.unchecked
        for risk, names in risks.channels.items():
            named = name_risk(queries, risk)
            at_risk.append({"failure": named["name"], "kind": named["kind"], "channels": names})
    if decision.failing_changeovers:
        at_risk.append({"failure": _CHANGEOVER, "kind": "source", "channels": decision.failing_changeovers})
    return {
        "ok": not decision.refused,
        "refused": [{"channel": name, "reason": reason} for name, reason in decision.refused.items()],
        "at_risk": sorted(at_risk, key=lambda row: (-len(row["channels"]), row["failure"])),
        "unchecked": unchecked,
        "displaced": [identify(queries, stream) for stream in verdict.displaced] if verdict else [],
        "notes": decision.notes,
    }


def taken_in(queries: Queries) -> Procedure[bool]:
    """Wait until the model follows the bookings, so that the next is decided on the room that they leave."""
    return until(lambda: not queries.channels.is_busy, _TIME_TO_PLACE)


def installed(queries: Queries, decision: Decision) -> Procedure[bool]:
    """Wait a short while for the switches to confirm a show's entries. Return whether they have."""
    waiting = [request.stream for channel in decision.requests for request in channel.streams]

    def is_done() -> bool:
        while waiting and ((demand := queries.engine.demands.get(waiting[-1])) is None or queries.is_installed(demand)):
            waiting.pop()
        return not waiting

    return until(is_done, _TIME_TO_INSTALL)


def _notes(channel: Channel, request: ChannelRequest) -> Iterator[str]:
    """Say what a yes does not promise, where the channel seems to ask for it."""
    if any(leg.receivers and not leg.sender for leg in channel.legs):
        yield f'"{channel.name}" has to but no from, so nothing is held for it until it is sent'
    elif any(stream.booked and not stream.profile.bandwidth for stream in request.streams):
        yield f'"{channel.name}" has no bandwidth, so its path is held, and no room'
    elif channel.profile.get("bandwidth") and not any(leg.receivers for leg in channel.legs):
        yield f'"{channel.name}" has no from and to, so nothing is held for it, and each viewer is admitted as it joins'


def _explain(queries: Queries, verdict: Verdict, shortfall: Shortfall) -> str:
    request, port, refusal = shortfall
    engine = verdict.engine.queries
    demand = engine.demands[request.stream]
    if refusal is None:
        obstacles = (plane_obstacle(queries, engine.topology, leg, port.switch) for leg in demand.legs)
        since = "".join(f", since {obstacle.reason}" for obstacle in obstacles if obstacle)
        return f"no path leads from {queries.describe(request.port)} to {queries.describe(port)}{since}"
    reason = queries.explain(demand, refusal, engine)["reason"]
    return f"on the way to {queries.describe(port)}, {reason}"


def _displacing_bookings(queries: Queries, verdict: Verdict, requests: list[ChannelRequest]) -> dict[str, str]:
    """Return the channels that would take the room of another booking, which only a higher priority can."""
    engine = verdict.engine.queries
    refused = {}
    for stream, refusal in verdict.broken.items():
        full = queries.explain(engine.demands[stream], refusal, engine)["full"]
        takers = {leg.stream for leg in engine.holders(refusal.full)} if refusal.full else set()
        names = [channel.name for channel in requests if any(each.stream in takers for each in channel.streams)]
        for name in names or [requests[0].name]:
            refused[name] = f"{full} is full, and it would displace {queries.name_stream(stream)}, which is booked"
    return refused


def _failing_changeovers(queries: Queries, placed: list[tuple[Channel, list[Placed]]]) -> Procedure[list[str]]:
    """Return the channels that would find no room if every one with a standby changed to its other source."""
    with_standby = {channel.name for channel, _ in placed if channel.standby}
    if not with_standby:
        return []
    requests = []
    for channel, feeds in placed:
        yield 0
        requests.append(request_for(queries, channel, feeds, not queries.channels.is_on_standby(channel.name)))
    verdict = yield from in_steps(queries.channels.try_booking(requests))
    return sorted(with_standby.intersection(verdict.shortfalls))

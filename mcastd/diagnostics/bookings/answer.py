"""Deciding on a show in the live fabric, and finding its risks."""

from collections.abc import Callable

from mcastd.controller.channels.placing import Placed
from mcastd.controller.queries import Queries
from mcastd.diagnostics.bookings.requests import notes_on_change, objections, over_limits, request_for
from mcastd.diagnostics.bookings.wording import NO_RISKS, Decision, all_refusals, answer_row, notes_on
from mcastd.diagnostics.procedures import Procedure, in_steps, until
from mcastd.engine.booking_risks import risks_of_booking
from mcastd.model.channels import Channel, Lineup
from mcastd.views.values import Row, identify

_TIME_TO_PLACE = 60.0
_ENOUGH = 100  # channels that don't fit. The rest of such a show is not tried
_BUSY = "the daemon is still taking in other channels, or a config; ask again"


def decide(queries: Queries, show: Lineup) -> Procedure[Decision]:
    """Decide whether all of a show fits. This changes nothing."""
    if not (yield from until(lambda: not (queries.channels.is_busy or queries.is_reconfiguring), _TIME_TO_PLACE)):
        return Decision({channel.name: _BUSY for channel in show}, [], None, [], [])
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
        requests.append(request_for(queries, channel, feeds, queries.channels.starts_on_standby(channel)))
        notes += [*notes_on_change(queries, channel, feeds), *notes_on(channel, requests[-1])]
    refused |= dict(over_limits(queries, requests))
    verdict = yield from in_steps(queries.channels.try_booking(requests, _ENOUGH))
    refused = yield from all_refusals(queries, verdict, requests, refused)
    if refused:
        notes = [f"{verdict.skipped} more channels were not tried"] if verdict.skipped else []
        return Decision(refused, requests, None, [], notes)
    changeovers = yield from _failing_changeovers(queries, placed)
    displaced = [identify(queries, stream) | {"moves": stream in verdict.moved} for stream in verdict.displaced]
    return Decision({}, requests, verdict, changeovers, notes, displaced)


def answer(queries: Queries, decision: Decision, is_late: Callable[[], bool]) -> Procedure[Row]:
    """Return the answer to a booking, with the risks of one that fits. Once it is late, no failure is rehearsed."""
    verdict = decision.verdict
    if verdict is None:
        return answer_row(queries, decision, NO_RISKS)
    risks = yield from in_steps(risks_of_booking(verdict.engine, decision.requests, is_late))
    return answer_row(queries, decision, risks)


def taken_in(queries: Queries) -> Procedure[bool]:
    """Wait until the model follows the stored bookings."""
    return until(lambda: not queries.channels.is_busy, _TIME_TO_PLACE)


def outcome(queries: Queries, decision: Decision, is_late: Callable[[], bool]) -> Procedure[Row]:
    """Return what has become of a show that was stored, as fields of its answer."""
    is_installed = yield from _installed(queries, decision, is_late)
    lacking = yield from _not_held(queries, decision)
    notes = [
        f'"{name}" is booked, but another stream has just taken its bandwidth; see mcastctl alarms' for name in lacking
    ]
    return {"installed": is_installed and not lacking, "notes": [*notes, *decision.notes]}


def _installed(queries: Queries, decision: Decision, is_late: Callable[[], bool]) -> Procedure[bool]:
    """Wait until the switches confirm a show's entries, or it is late. Return whether they have."""
    waiting = [request.stream for channel in decision.requests for request in channel.streams]

    def is_done() -> bool:
        if queries.channels.is_busy:
            return False
        while waiting and (
            (demand := queries.engine.demands.get(waiting[-1])) is None or queries.entries.is_installed(demand)
        ):
            waiting.pop()
        return not waiting

    yield from until(lambda: is_done() or is_late(), _TIME_TO_PLACE)
    return is_done()


def _not_held(queries: Queries, decision: Decision) -> Procedure[list[str]]:
    """Return the booked channels that some port of `to` goes without, since the fabric changed after the decision."""
    if queries.channels.is_busy:
        return []  # they have yet to be placed
    names = []
    for channel in decision.requests:
        yield 0
        for request in channel.streams:
            demand = queries.engine.demands.get(request.stream)
            if demand and any(queries.engine.refusal(leg, port) for leg in demand.legs for port in demand.booked):
                names.append(channel.name)
                break
    return names


def _failing_changeovers(queries: Queries, placed: list[tuple[Channel, list[Placed]]]) -> Procedure[list[str]]:
    """Return the channels that would not fit if every one with a standby changed to its other source."""
    with_standby = {channel.name for channel, _ in placed if channel.standby}
    if not with_standby:
        return []
    requests = []
    for channel, feeds in placed:
        yield 0
        requests.append(request_for(queries, channel, feeds, not queries.channels.starts_on_standby(channel)))
    verdict = yield from in_steps(queries.channels.try_booking(requests))
    return sorted(with_standby.intersection(verdict.shortfalls))

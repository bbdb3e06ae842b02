"""Booking and unbooking: decide, store, and only then apply."""

import asyncio
import time
from collections.abc import Callable
from contextlib import suppress
from http import HTTPStatus

from mcastd.api.server import RequestError
from mcastd.controller.queries import Queries
from mcastd.daemon.runtime import Runtime
from mcastd.diagnostics.bookings import answer, shows
from mcastd.diagnostics.bookings.wording import NO_RISKS, Decision, answer_row
from mcastd.diagnostics.procedures import Procedure
from mcastd.fabric.channel_table import Origin
from mcastd.model.channels import Lineup
from mcastd.views.values import Row

# All in seconds.
_SLICE = 0.004  # in each turn of the loop, as for joins. An operator is waiting, and a large show takes many turns
_RISKS_UNTIL = 3.5  # from the start of a booking's turn. After that, no more failures are rehearsed
_ANSWER_BY = 4.0  # likewise. The answer waits no longer for the switches


async def book(runtime: Runtime, body: object) -> Row:
    """Bookings take turns with each other, reloads and drains, since two that each fit may not fit together."""
    show = await asyncio.to_thread(shows.read_booking, body)
    changed = False
    async with runtime.configuring, runtime.draining:
        queries = await runtime.adopted()
        began = time.monotonic()
        decision = await runtime.carry_out(lambda active: answer.decide(active, show.channels), _SLICE)
        is_booked = not (decision.refused or show.dry_run)
        if is_booked:
            channels = await asyncio.to_thread(shows.with_show, runtime.stored.channels, show.channels)
            changed = await _store(runtime, channels)
    try:
        row = await runtime.carry_out(lambda active: _answer(active, decision, is_booked, began), _SLICE)
    except RequestError as error:
        if not is_booked:
            raise
        row = answer_row(queries, decision, NO_RISKS)  # the show is stored, so the answer must still be yes
        row |= {"installed": False, "notes": [*decision.notes, f"its risks were not checked: {error}"]}
    return row | {"changed": changed}


async def unbook(runtime: Runtime, body: object) -> Row:
    """A name that no channel has changes nothing. One of the config or the registry is refused."""
    asked = shows.read_names(body)
    async with runtime.configuring:
        table = runtime.active().channels.table
        booked = runtime.stored.channels
        for name in asked:
            channel = None if booked.get(name) else table.get(name)
            if channel:
                where = "in the config" if table.origin_of(channel) is Origin.CONFIG else "of the NMOS registry"
                raise RequestError(HTTPStatus.CONFLICT, f'"{name}" is not booked, but a channel {where}')
        unknown = [name for name in asked if booked.get(name) is None]
        changed = await _store(runtime, await asyncio.to_thread(shows.without, booked, set(asked)))
        with suppress(RequestError):  # the change is stored, whether or not it can be waited for
            await runtime.carry_out(answer.taken_in)
    return {"changed": changed, "unknown": unknown}


def _answer(queries: Queries, decision: Decision, is_booked: bool, began: float) -> Procedure[Row]:
    row = yield from answer.answer(queries, decision, _after(began + _RISKS_UNTIL))
    if not is_booked:
        return row | {"installed": False}
    installed = yield from answer.installed(queries, decision, _after(began + _ANSWER_BY))
    lacking = yield from answer.not_held(queries, decision)
    notes = [f'"{name}" is booked, but its room was taken just now; see mcastctl alarms' for name in lacking]
    return row | {"installed": installed and not lacking, "notes": [*notes, *decision.notes]}


async def _store(runtime: Runtime, channels: Lineup) -> bool:
    return await runtime.change(lambda active, old: old._replace(channels=channels))


def _after(deadline: float) -> Callable[[], bool]:
    return lambda: time.monotonic() > deadline

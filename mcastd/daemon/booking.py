"""Booking and unbooking: decide, store, and only then apply."""

import asyncio
import time
from collections.abc import Callable
from contextlib import suppress
from http import HTTPStatus

from mcastd.api.server import RequestError
from mcastd.daemon.runtime import Runtime
from mcastd.diagnostics.bookings import answer, shows, unbooking
from mcastd.fabric.channel_table import ChannelOrigin
from mcastd.model.channels import Lineup
from mcastd.views.naming import lineups_of
from mcastd.views.values import Row

# All in seconds.
_SLICE = 0.004  # in each turn of the loop, as for joins. An operator is waiting, and a large show takes many turns
_RISKS_UNTIL = 3.0  # from the start of a booking's turn. After that, no more failures are rehearsed
_ANSWER_BY = 3.5  # likewise. The answer waits no longer for the switches


async def book(runtime: Runtime, body: object) -> Row:
    """Book a show. Bookings take turns with each other, reloads and drains: two that each fit may not both fit."""
    show = await asyncio.to_thread(shows.read_booking, body)
    async with runtime.configuring, runtime.draining:
        await runtime.adopted()
        began = time.monotonic()
        decision = await runtime.carry_out(lambda active: answer.decide(active, show.channels), _SLICE)
        is_late = _after(began + _RISKS_UNTIL)
        row = await runtime.carry_out(lambda active: answer.answer(active, decision, is_late), _SLICE)
        row |= {"changed": False, "installed": False}
        if decision.refused or show.dry_run:
            return row
        channels = await asyncio.to_thread(shows.with_show, runtime.stored.channels, show.channels)
        row["changed"] = await _store(runtime, channels)
    with suppress(RequestError):  # the show is stored, so the answer is yes whether or not it can be waited for
        row |= await runtime.carry_out(lambda active: answer.outcome(active, decision, _after(began + _ANSWER_BY)))
    return row


async def unbook(runtime: Runtime, body: object) -> Row:
    """Remove bookings. An unknown name changes nothing, and a channel of the config or the registry is refused."""
    lineups = lineups_of(runtime.active())
    asked, near = await asyncio.to_thread(unbooking.read_names, body, lineups, runtime.stored.channels)
    async with runtime.configuring:
        table = runtime.active().channels.table
        booked = runtime.stored.channels
        for name in asked:
            channel = None if booked.get(name) else table.get(name)
            if channel:
                where = "in the config" if table.origin_of(channel) is ChannelOrigin.CONFIG else "of the NMOS registry"
                raise RequestError(HTTPStatus.CONFLICT, f'"{name}" is not booked, but a channel {where}')
        unknown = [name for name in asked if booked.get(name) is None]
        unbooked = [name for name in asked if booked.get(name) is not None]
        changed = await _store(runtime, await asyncio.to_thread(shows.without, booked, set(asked)))
        with suppress(RequestError):  # the change is stored, whether or not it can be waited for
            await runtime.carry_out(answer.taken_in)
    return {"changed": changed, "unknown": unknown, "unbooked": unbooked, "near": near}


async def _store(runtime: Runtime, channels: Lineup) -> bool:
    return await runtime.change(lambda active, old: old._replace(channels=channels))


def _after(deadline: float) -> Callable[[], bool]:
    return lambda: time.monotonic() > deadline

"""Reading a request of `book`, and working out what `book` and `unbook` will store. A thread may run these."""

from dataclasses import replace
from http import HTTPStatus
from typing import NamedTuple

from pydantic import Field

from mcastd.api.server import RequestError
from mcastd.config.channel_tables import ChannelSection
from mcastd.config.values import Section
from mcastd.controller.stored import BOOKED
from mcastd.diagnostics.requests import read_request
from mcastd.engine.algorithms.routing import BUILT_IN
from mcastd.model.channels import MAX_CHANNELS, Lineup


class _Booking(Section):
    channels: list[ChannelSection] = Field(min_length=1, max_length=MAX_CHANNELS)
    dry_run: bool = False


class Show(NamedTuple):
    channels: Lineup
    dry_run: bool


def read_booking(body: object) -> Show:
    """Read a show. Its list may also be called `channel`, as it is in a TOML file."""
    if isinstance(body, dict) and "channel" in body and "channels" not in body:
        body = {"channels" if key == "channel" else key: value for key, value in body.items()}
    request = read_request(_Booking, body)
    for index, section in enumerate(request.channels):
        if section.routing not in BUILT_IN:  # whoever may book must not be able to run code
            raise RequestError(
                HTTPStatus.BAD_REQUEST, f"channels[{index}].routing: only the config can name a function"
            )
    try:
        channels = Lineup(section.channel("") for section in request.channels)
    except ValueError as error:
        raise RequestError(HTTPStatus.BAD_REQUEST, str(error)) from None
    return Show(channels, request.dry_run)


def with_show(booked: Lineup, show: Lineup) -> Lineup:
    """Return the bookings with a show's channels, each in place of any with its name. None may clash."""
    kept = [channel for channel in booked if show.get(channel.name) is None]
    return Lineup([*kept, *(replace(channel, place=BOOKED) for channel in show)])


def without(booked: Lineup, names: set[str]) -> Lineup:
    return Lineup(channel for channel in booked if channel.name not in names)

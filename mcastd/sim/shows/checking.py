"""Deciding on a show as the daemon would, in a fabric that carries nothing but the config's own channels."""

from collections.abc import Generator, Iterator, Sequence
from typing import TypeVar

from mcastd.config.channels import misfits
from mcastd.config.compiled import CompiledConfig
from mcastd.diagnostics.bookings.wording import (
    NO_RISKS,
    Decision,
    all_refusals,
    answer_row,
    explain_shortfall,
    notes_on,
)
from mcastd.engine.algorithms.routing import BUILT_IN
from mcastd.engine.booking import ChannelRequest, StreamRequest, try_booking
from mcastd.engine.booking_risks import risks_of_booking
from mcastd.engine.engine import Engine
from mcastd.fabric.channel_table import Hold, channel_profile, side_in
from mcastd.model.channels import Channel, Feed, PortName, describe_clash
from mcastd.sim.errors import InputError
from mcastd.sim.network import Network
from mcastd.sim.shows.fabric import build_engine
from mcastd.sim.shows.names import FileNames
from mcastd.views.values import Row

T = TypeVar("T")


def check_show(
    network: Network, show: Sequence[Channel], config: CompiledConfig, capacity: int | None, delay: str | None
) -> Row:
    """Return the answer of `book --dry-run`. Every failure is rehearsed, however long that takes."""
    for channel in show:
        if channel.profile.get("routing", "steiner") not in BUILT_IN:
            raise InputError(f"{channel.label}: routing: only the config can name a function")
    channels = [*config.channels, *show]
    feeds = [(channel, feed) for channel in channels for feed in channel.feeds]
    names = FileNames(network, config, (port.switch for _, feed in feeds for port in _ports(feed)))
    profiles = [channel_profile(channel, feed.group, config.profiles) for channel, feed in feeds if feed.sender]
    engine = build_engine(network, names, config, profiles, capacity, delay)
    engine = _with_configured(engine, names, config, network.notes)
    decision = _decide(engine, names, config, show)
    risks = _finish(risks_of_booking(decision.verdict.engine, decision.requests)) if decision.verdict else NO_RISKS
    return answer_row(names, decision, risks) | {"changed": False, "installed": False}


def _with_configured(engine: Engine, names: FileNames, config: CompiledConfig, notes: list[str]) -> Engine:
    """Return an engine that holds the config's channels, and add a note for each that it can't hold."""
    requests = []
    problems = {}
    for channel in config.channels:
        if problem := next(_port_problems(names, channel), None):
            problems[channel.name] = problem
        else:
            requests.append(_request(names, config, channel))
    verdict = _finish(try_booking(engine, requests))
    problems |= {name: explain_shortfall(names, verdict, each) for name, each in verdict.shortfalls.items()}
    notes.extend(f'"{name}" of the config is not held: {problem}' for name, problem in problems.items())
    for channel_request in requests:
        for request in channel_request.streams:
            verdict.engine.set_booked(request.stream, request.booked)
    return verdict.engine


def _decide(engine: Engine, names: FileNames, config: CompiledConfig, show: Sequence[Channel]) -> Decision:
    objections = {}
    for channel in show:
        if reason := next(_objections(names, config, channel), None):
            objections[channel.name] = reason
    placed = [channel for channel in show if channel.name not in objections]
    requests = [_request(names, config, channel) for channel in placed]
    verdict = _finish(try_booking(engine, requests))
    if refused := _finish(all_refusals(names, verdict, requests, objections)):
        return Decision(refused, requests, None, [], [])
    notes = [note for channel, request in zip(placed, requests, strict=True) for note in notes_on(channel, request)]
    return Decision({}, requests, verdict, _failing_changeovers(engine, names, config, show), notes)


def _failing_changeovers(
    engine: Engine, names: FileNames, config: CompiledConfig, show: Sequence[Channel]
) -> list[str]:
    """Return the channels that would lack bandwidth if every one with a standby changed to that."""
    with_standby = {channel.name for channel in show if channel.standby}
    if not with_standby:
        return []
    requests = [_request(names, config, channel, on_standby=True) for channel in show]
    return sorted(with_standby.intersection(_finish(try_booking(engine, requests)).shortfalls))


def _objections(names: FileNames, config: CompiledConfig, channel: Channel) -> Iterator[str]:
    """Yield each reason why a channel can't be booked, however much bandwidth is free."""
    yield from (describe_clash(channel, rival) for rival in config.channels.rivals(channel))
    yield from misfits(channel, config.profiles, config.paired_ranges, config.groups)
    yield from _port_problems(names, channel)


def _port_problems(names: FileNames, channel: Channel) -> Iterator[str]:
    for feed in channel.feeds:
        try:
            sender = feed.sender and names.find_edge(feed.sender)
            for name in feed.receivers:
                if names.find_edge(name) == sender:
                    yield f"{name} is the sender's own port"
        except InputError as error:
            yield str(error)


def _request(names: FileNames, config: CompiledConfig, channel: Channel, on_standby: bool = False) -> ChannelRequest:
    """Return the streams that a channel would hold: those of its legs, or else that of its standby."""
    streams = []
    for feed in [channel.standby] if channel.standby and on_standby else channel.legs:
        if feed.sender is None:
            continue
        receivers = frozenset(map(names.find_edge, feed.receivers))
        hold = Hold(names.find_edge(feed.sender), feed.vlan, feed.source, feed.group, receivers)
        profile = channel_profile(channel, feed.group, config.profiles)
        side = None if profile.protection == "dual" else side_in(channel, hold.stream, config.paired_ranges)
        streams.append(StreamRequest(hold.stream, hold.port, profile, receivers, side.colour if side else None))
    return ChannelRequest(channel.name, tuple(streams))


def _ports(feed: Feed) -> tuple[PortName, ...]:
    return (feed.sender, *feed.receivers) if feed.sender else feed.receivers


def _finish(work: Generator[object, None, T]) -> T:
    """Run a computation to its end. No other work waits for its pauses."""
    while True:
        try:
            next(work)
        except StopIteration as done:
            result: T = done.value
            return result

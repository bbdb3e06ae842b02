"""Whether a show, which is the channels of one booking, fits. It is tried on a copy of the engine.

The steps are those that the controller takes once the show is stored. First every channel releases the bandwidth that
it no longer needs. Then each reserves what it lacks, in `booking_order`.

In the copy the show's streams are not yet booked, so they displace no running stream of their own priority.
"""

from collections.abc import Generator, Iterable, Iterator, Mapping, Sequence
from math import inf
from typing import NamedTuple, TypeAlias

from mcastd.engine.engine import Engine
from mcastd.engine.events import Refusal
from mcastd.engine.forecast import Rehearsal
from mcastd.engine.queries import EngineQueries
from mcastd.engine.recovered import RecoveredTree
from mcastd.engine.streams import Demand
from mcastd.model.ports import Port, SwitchId
from mcastd.model.profiles import Profile
from mcastd.model.scheduler import Priority
from mcastd.model.streams import Stream

_Order: TypeAlias = tuple[int, bool, int, str]


class StreamRequest(NamedTuple):
    """One stream of a channel, as it would be once that is booked. It may be running already."""

    stream: Stream
    port: Port  # where it enters
    profile: Profile
    booked: frozenset[Port]
    colour: int | None = None
    others: frozenset[Port] = frozenset()  # viewers that get it now by their own joins, and must keep it
    waiting: frozenset[Port] = frozenset()  # those that have joined, and don't get it yet. They may go without


class ChannelRequest(NamedTuple):
    name: str
    streams: tuple[StreamRequest, ...]
    ends: tuple[Stream, ...] = ()  # the streams that only its present booking keeps
    leaves: tuple[StreamRequest, ...] = ()  # those that it no longer has, and that others still watch
    is_new: bool = True


class Shortfall(NamedTuple):
    """A viewer that would go without."""

    request: StreamRequest
    port: Port
    refusal: Refusal | None  # None if no path leads there


class BookingTrial(NamedTuple):
    """What came of trying a booking."""

    engine: Engine  # the copy, with as much of the show as fits
    shortfalls: dict[str, Shortfall]  # the first of each channel that has any
    displaced: dict[Stream, Refusal]  # other streams that would be evicted, even if they found another path
    broken: dict[Stream, Refusal]  # those of them that would no longer reach a booked viewer
    moved: frozenset[Stream] = frozenset()  # those of them that would find another path for every viewer
    skipped: int = 0  # the channels that were not tried, since enough had been refused


def booking_order(profile: Profile, name: str, is_new: bool) -> _Order:
    """A sort key for placing channels: by priority, then those that have a path to keep, and then the largest first."""
    return -profile.priority, is_new, -profile.bandwidth, name


def try_booking(
    engine: Engine, channels: Sequence[ChannelRequest], enough: float = inf
) -> Generator[None, None, BookingTrial]:
    """Admit the channels to a copy of the engine, until `enough` are refused. It yields to let other work go first."""
    present = engine.copy()  # it stays as it is, while the daemon goes on
    yield None
    rehearsal = Rehearsal(present)
    before = present.queries
    copy = rehearsal.engine
    channels = sorted((c for c in channels if c.streams or c.ends or c.leaves), key=_order)
    requests = [request for channel in channels for request in channel.streams]
    staying = {request.stream: request for channel in channels for request in channel.leaves}
    staying |= {request.stream: request for request in requests}
    own = dict.fromkeys([*staying, *(stream for channel in channels for stream in channel.ends)])
    copy.set_reconfiguring(True)  # no waiting viewer gets the bandwidth that the show frees for itself
    for stream in own:
        yield None
        if stream in before.demands:
            copy.withdraw(stream)
    for request in staying.values():
        yield None
        if running := before.demands.get(request.stream):
            _add_running(rehearsal, request, before, running)
    hopeless = {}
    for count, channel in enumerate(channels, 1):
        yield from _admit(rehearsal, channel)
        if not copy.queries.is_swapping and (first := next(_shortfalls(copy.queries, channel), None)):
            hopeless[channel.name] = first
            if len(hopeless) >= enough and count < len(channels):
                return BookingTrial(copy, hopeless, {}, {}, skipped=len(channels) - count)
    copy.set_reconfiguring(False)
    yield from rehearsal.work(Priority.SERVICE)
    if copy.queries.is_swapping and any(request.profile.max_delay < inf for request in requests):
        yield from rehearsal.wait()

    shortfalls = yield from _all_shortfalls(copy.queries, channels)
    if not shortfalls and any(request.waiting for request in requests):
        yield from _admit_waiting(rehearsal, requests)
        shortfalls = yield from _all_shortfalls(copy.queries, channels)
    displaced = {stream: refusal for stream, refusal in rehearsal.displaced.items() if stream not in own}
    broken = {stream: refusal for stream, refusal in displaced.items() if _is_broken(before, copy.queries, stream)}
    moved = frozenset(stream for stream in displaced if not copy.queries.refused(copy.queries.demands[stream]))
    return BookingTrial(copy, shortfalls, displaced, broken, moved)


def served_ports(engine: EngineQueries, demand: Demand, ports: frozenset[Port]) -> frozenset[Port]:
    """Return those of some viewers that get a stream, in either colour."""
    return frozenset(port for port in ports if any(engine.gets(leg, port) for leg in demand.legs))


def _order(channel: ChannelRequest) -> _Order:
    return booking_order(channel.streams[0].profile if channel.streams else Profile(), channel.name, channel.is_new)


def _viewers(request: StreamRequest) -> Mapping[SwitchId, frozenset[int]]:
    return _by_switch((*sorted(request.booked), *sorted(request.others)))


def _by_switch(ports: Iterable[Port]) -> Mapping[SwitchId, frozenset[int]]:
    by_switch: dict[SwitchId, set[int]] = {}
    for switch, number in ports:
        by_switch.setdefault(switch, set()).add(number)
    return {switch: frozenset(numbers) for switch, numbers in by_switch.items()}


def _add(engine: Engine, request: StreamRequest) -> None:
    engine.add_stream(request.stream, request.port.switch, request.profile, request.port.number)
    engine.set_colour(request.stream, request.colour)


def _join(engine: Engine, request: StreamRequest) -> None:
    for egress, numbers in _viewers(request).items():
        engine.join(request.stream, egress, numbers)


def _add_running(rehearsal: Rehearsal, request: StreamRequest, before: EngineQueries, running: Demand) -> None:
    """Put a stream back on its present trees, with no more than it has now, unless it is to enter elsewhere."""
    if Port(running.root, running.entry_port or 0) != request.port:
        return
    engine = rehearsal.engine
    served = served_ports(before, running, request.booked | request.others)
    profile = running.profile if request.profile.bandwidth > running.profile.bandwidth else request.profile
    request = request._replace(profile=profile, booked=request.booked & served, others=request.others & served)
    _add(engine, request)
    viewers = _viewers(request)
    _join(engine, request)
    copies = {port: before.copies(running, port) for port in running.copies if port in served}
    engine.set_copies(request.stream, copies)
    for leg, old in zip(engine.queries.demands[request.stream].legs, running.legs, strict=False):
        tree = before.active_tree(old)
        kept = {egress: before.served(old, egress) for egress in tree.egresses}
        tree = tree.serving(tree.egresses.intersection(viewers))
        found = RecoveredTree(None, tree, before.unresolved(old), kept, {}, broken=False, copies=copies)
        rehearsal.take(engine.adopt(leg, found, rehearsal.now))


def _admit(rehearsal: Rehearsal, channel: ChannelRequest) -> Iterator[None]:
    engine = rehearsal.engine
    by_colour = {}
    for request in channel.streams:
        running = engine.queries.demands.get(request.stream)
        if running is None:
            _add(engine, request)
        elif running.profile != request.profile:
            served = served_ports(engine.queries, running, request.booked | request.others)
            rehearsal.take(engine.set_profile(request.stream, request.profile, _by_switch(served), rehearsal.now))
            engine.give_way(request.stream)
        by_colour[request.colour] = request.stream
        if 0 in by_colour and 1 in by_colour:
            rehearsal.take(engine.pair(by_colour[0], by_colour[1], rehearsal.now))
        _join(engine, request)
        if request.profile.may_refuse:
            rehearsal.take(engine.admit_now(request.stream, rehearsal.now))
        yield None
        yield from rehearsal.work(Priority.SERVICE)


def _admit_waiting(rehearsal: Rehearsal, requests: Sequence[StreamRequest]) -> Iterator[None]:
    """Serve the joins that were waiting for the show's streams, which may displace lower priorities."""
    for request in requests:
        rehearsal.engine.set_booked(request.stream, request.booked)
        yield None
    for request in filter(lambda request: request.waiting, requests):
        _join(rehearsal.engine, request._replace(others=request.others | request.waiting))
        yield from rehearsal.work(Priority.SERVICE)


def _all_shortfalls(
    engine: EngineQueries, channels: Sequence[ChannelRequest]
) -> Generator[None, None, dict[str, Shortfall]]:
    shortfalls = {}
    for channel in channels:
        yield None
        if first := next(_shortfalls(engine, channel), None):
            shortfalls[channel.name] = first
    return shortfalls


def _shortfalls(engine: EngineQueries, channel: ChannelRequest) -> Iterator[Shortfall]:
    """A booked viewer must get every colour, and any other at least one."""
    for request in channel.streams:
        demand = engine.demands[request.stream]
        for leg in demand.legs:
            for port in sorted(request.booked):
                if port.switch in leg.wanted and not engine.gets(leg, port):
                    yield Shortfall(request, port, engine.refusal(leg, port))
        for port in sorted(request.others - served_ports(engine, demand, request.others)):
            yield Shortfall(request, port, engine.refusal(demand.legs[0], port))


def _is_broken(before: EngineQueries, after: EngineQueries, stream: Stream) -> bool:
    demand = before.demands[stream]
    return not served_ports(before, demand, demand.booked) <= served_ports(after, demand, demand.booked)

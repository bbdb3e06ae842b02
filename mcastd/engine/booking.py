"""Whether a show fits, found by admitting it to a copy of the engine.

In the copy the show's streams are not yet booked, so they take no room from running streams of their own priority.
"""

from collections.abc import Generator, Iterator, Mapping, Sequence
from math import inf
from typing import NamedTuple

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


class StreamRequest(NamedTuple):
    """One stream of a channel, as it would be once that is booked. It may be running already."""

    stream: Stream
    port: Port  # where it enters
    profile: Profile
    booked: frozenset[Port]
    colour: int | None = None
    others: frozenset[Port] = frozenset()  # viewers that get it now by their own joins, and must keep it


class ChannelRequest(NamedTuple):
    name: str
    streams: tuple[StreamRequest, ...]
    ends: tuple[Stream, ...] = ()  # the streams that only its present booking keeps


class Shortfall(NamedTuple):
    """A viewer that would go without."""

    request: StreamRequest
    port: Port
    refusal: Refusal | None  # None if no path leads there


class Verdict(NamedTuple):
    engine: Engine  # the copy, with as much of the show as fits
    shortfalls: dict[str, Shortfall]  # the first of each channel that has any
    displaced: dict[Stream, Refusal]  # other streams that would lose room, if only until they found another path
    broken: dict[Stream, Refusal]  # those of them that would no longer reach a booked viewer


def booking_order(profile: Profile, name: str) -> tuple[int, int, str]:
    """A sort key for placing channels: by priority, and then the largest first, which packs best."""
    return -profile.priority, -profile.bandwidth, name


def try_booking(engine: Engine, channels: Sequence[ChannelRequest]) -> Generator[None, None, Verdict]:
    """Admit the channels to a copy of the engine. This yields whenever other work may go first."""
    present = engine.copy()  # it stays as it is, while the daemon goes on
    yield None
    rehearsal = Rehearsal(present)
    before = present.queries
    copy = rehearsal.engine
    channels = sorted((c for c in channels if c.streams or c.ends), key=_order)
    requests = [request for channel in channels for request in channel.streams]
    own = dict.fromkeys([*(request.stream for request in requests), *(s for c in channels for s in c.ends)])
    copy.set_reconfiguring(True)  # no waiting viewer gets the room that the show frees for itself
    for stream in own:
        yield None
        if stream in before.demands:
            copy.withdraw(stream)
    for request in requests:
        yield None
        if running := before.demands.get(request.stream):
            _add_running(rehearsal, request, before, running)
    for channel in channels:
        yield from _admit(rehearsal, channel)
    copy.set_reconfiguring(False)
    yield from rehearsal.work(Priority.SERVICE)
    if copy.queries.is_swapping and any(request.profile.max_delay < inf for request in requests):
        yield from rehearsal.wait()

    shortfalls = {}
    for channel in channels:
        yield None
        if first := next(_shortfalls(copy.queries, channel), None):
            shortfalls[channel.name] = first
    displaced = {stream: refusal for stream, refusal in rehearsal.displaced.items() if stream not in own}
    broken = {stream: refusal for stream, refusal in displaced.items() if _is_broken(before, copy.queries, stream)}
    return Verdict(copy, shortfalls, displaced, broken)


def served_ports(engine: EngineQueries, demand: Demand, ports: frozenset[Port]) -> frozenset[Port]:
    """Return those of some viewers that get a stream, in either colour."""
    return frozenset(port for port in ports if any(engine.gets(leg, port) for leg in demand.legs))


def _order(channel: ChannelRequest) -> tuple[int, int, str]:
    return booking_order(channel.streams[0].profile if channel.streams else Profile(), channel.name)


def _viewers(request: StreamRequest) -> Mapping[SwitchId, frozenset[int]]:
    by_switch: dict[SwitchId, set[int]] = {}
    for switch, number in (*sorted(request.booked), *sorted(request.others)):
        by_switch.setdefault(switch, set()).add(number)
    return {switch: frozenset(numbers) for switch, numbers in by_switch.items()}


def _add(engine: Engine, request: StreamRequest) -> None:
    engine.add_stream(request.stream, request.port.switch, request.profile, request.port.number)
    engine.set_colour(request.stream, request.colour)


def _join(engine: Engine, request: StreamRequest) -> None:
    for egress, numbers in _viewers(request).items():
        engine.join(request.stream, egress, numbers)


def _add_running(rehearsal: Rehearsal, request: StreamRequest, before: EngineQueries, running: Demand) -> None:
    """Put a stream back on its present trees, with its new profile, unless it is to enter elsewhere."""
    if Port(running.root, running.entry_port or 0) != request.port:
        return
    engine = rehearsal.engine
    _add(engine, request)
    viewers = _viewers(request)
    _join(engine, request)
    for leg, old in zip(engine.queries.demands[request.stream].legs, running.legs, strict=False):
        tree = before.active_tree(old)
        kept = {egress: before.served(old, egress) for egress in tree.egresses}
        tree = tree.serving(tree.egresses.intersection(viewers))
        found = RecoveredTree(None, tree, before.unresolved(old), kept, {}, broken=False)
        rehearsal.take(engine.adopt(leg, found, rehearsal.now))


def _admit(rehearsal: Rehearsal, channel: ChannelRequest) -> Iterator[None]:
    engine = rehearsal.engine
    by_colour = {}
    for request in channel.streams:
        if request.stream in engine.queries.demands:
            engine.give_way(request.stream)
        else:
            _add(engine, request)
        by_colour[request.colour] = request.stream
        if 0 in by_colour and 1 in by_colour:
            rehearsal.take(engine.pair(by_colour[0], by_colour[1], rehearsal.now))
        _join(engine, request)
        if request.profile.may_refuse:
            rehearsal.take(engine.admit_now(request.stream, rehearsal.now))
        yield None
        yield from rehearsal.work(Priority.SERVICE)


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

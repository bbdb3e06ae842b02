"""The single failures that booked channels would not survive.

A channel survives if each booked viewer is served again, by a backup, a repair or the other leg. The switches of its
own sender and viewers are left out, since no routing could help there. Where every way round a failure has enough
free bandwidth, the topology alone gives the answer. Any other failure is rehearsed on a copy of the engine.
"""

from collections.abc import Callable, Generator, Iterable, Iterator, Mapping, Sequence
from math import inf
from typing import NamedTuple

from mcastd.engine.algorithms.backups import risks as analysis
from mcastd.engine.algorithms.backups.risks import Risk
from mcastd.engine.booking import ChannelRequest, StreamRequest, served_ports
from mcastd.engine.engine import Engine
from mcastd.engine.forecast import Forecast, Forecaster, Forecasting
from mcastd.engine.queries import EngineQueries
from mcastd.model.ports import Port, SwitchId
from mcastd.model.streams import Stream
from mcastd.model.topology import Link, LinkReport, Topology


class BookingRisks(NamedTuple):
    channels: dict[Risk, list[str]]  # the names of those that each failure would take off the air
    unchecked: int  # the failures that there was no time to rehearse. Only what the wiring shows of them is listed


def risks_of_booking(
    engine: Engine, channels: Sequence[ChannelRequest], is_late: Callable[[], bool] = lambda: False
) -> Generator[None, None, BookingRisks]:
    """Find the risks of channels in the copy that `try_booking` has made. No rehearsal goes on once `is_late`."""
    queries = engine.queries
    topology = queries.topology
    crossing: dict[Risk, dict[str, ChannelRequest]] = {}
    cut_off: dict[Stream, dict[Risk, frozenset[SwitchId]]] = {}
    restricted: set[Risk] = set()  # they hit a stream that can't take just any path
    for channel in channels:
        yield None
        for request in filter(lambda request: request.booked, channel.streams):
            engine.set_booked(request.stream, request.booked)
            for leg in queries.demands[request.stream].legs:
                tree = queries.active_tree(leg)
                cut_off[request.stream] = analysis.cut_off(tree, topology)
                for risk in analysis.behind(tree, topology):
                    crossing.setdefault(risk, {})[channel.name] = channel
                    if request.profile.max_delay < inf or topology.disconnected or queries.closed(leg):
                        restricted.add(risk)

    ceiling = _ceiling(channels)
    free = {link: queries.limit(link, ceiling) - queries.reserved(link) for link in topology.weights}
    least_free = min(free.values(), default=inf)
    forecaster = Forecaster(engine)
    found: dict[Risk, list[str]] = {}
    unchecked = 0
    for risk, hit in sorted(crossing.items(), key=lambda item: len(item[1])):  # the quickest to rehearse first
        yield None
        requests = [request for channel in hit.values() for request in channel.streams if request.booked]
        lost = {r.stream: _on(r.booked, cut_off[r.stream].get(risk, ())) for r in requests}
        needed = _bandwidth_to_reroute(queries, risk)
        is_in_doubt = risk in restricted or least_free < needed
        if is_in_doubt and not is_late() and risk not in restricted:
            is_in_doubt = analysis.may_lack_bandwidth(risk, topology, free, needed)
        if is_in_doubt:
            reports = _reports(analysis.links_of(risk, topology), topology)
            after = yield from _unless_late(forecaster.failure(reports), is_late)
            if after:
                lost = {r.stream: r.booked - served_ports(after, after.demands[r.stream], r.booked) for r in requests}
            else:
                unchecked += 1
        if names := [name for name, channel in hit.items() if _goes_dark(channel, risk, lost)]:
            found[risk] = sorted(names)
    return BookingRisks(found, unchecked)


def _unless_late(forecasting: Forecasting, is_late: Callable[[], bool]) -> Generator[None, None, EngineQueries | None]:
    """Return the engine as it would be, or None if time runs out first."""
    while not is_late():
        try:
            yield next(forecasting)
        except StopIteration as done:
            forecast: Forecast = done.value
            return forecast.after
    return None


def _ceiling(channels: Sequence[ChannelRequest]) -> float:
    """Return the least share of a link that any of the channels may fill."""
    return min((request.profile.max_threshold for channel in channels for request in channel.streams), default=1)


def _bandwidth_to_reroute(engine: EngineQueries, risk: Risk) -> int:
    """Return the most reserved bandwidth that would need another path after a failure."""
    links = analysis.directions_of(risk, engine.topology)
    if isinstance(risk, SwitchId):
        links = {link for link in links if link.head == risk}  # whatever leaves it has come in, or ends with it
    return sum(map(engine.reserved, links))


def _reports(links: Iterable[Link], topology: Topology) -> Iterator[LinkReport]:
    for cable in sorted({link.canonical() for link in links}):
        topology = topology.without_links([cable])
        yield LinkReport(cable, topology, [])


def _on(ports: frozenset[Port], switches: Iterable[SwitchId]) -> frozenset[Port]:
    switches = set(switches)
    return frozenset(port for port in ports if port.switch in switches)


def _goes_dark(channel: ChannelRequest, risk: Risk, lost: Mapping[Stream, frozenset[Port]]) -> bool:
    """Return whether a failure leaves some receiver with no leg.

    A port that takes only red may belong to the same receiver as any port that takes only blue.
    """
    requests = [request for request in channel.streams if request.booked]
    beyond_help = [_beyond_help(request, risk) for request in requests]
    without = [lost[request.stream] | ports for request, ports in zip(requests, beyond_help, strict=True)]
    if len(requests) != 2 or len({request.colour for request in requests}) == 1:
        return any(ports - own for ports, own in zip(without, beyond_help, strict=True))
    red, blue = without
    on_both = requests[0].booked & requests[1].booked
    if (red & blue) - (beyond_help[0] & beyond_help[1]):
        return True
    red -= on_both
    blue -= on_both
    return bool(red and blue and (red - beyond_help[0] or blue - beyond_help[1]))


def _beyond_help(request: StreamRequest, risk: Risk) -> frozenset[Port]:
    """Return the viewers that lose a stream with its sender's switch, or with their own."""
    return request.booked if risk == request.port.switch else frozenset(p for p in request.booked if p.switch == risk)

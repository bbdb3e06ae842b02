"""From a show's channels to what the engine is asked, and the reasons to refuse one that need no engine."""

from collections import Counter
from collections.abc import Iterable, Iterator

from mcastd.config.channels import misfits
from mcastd.controller.channels.placing import Placed
from mcastd.controller.queries import Queries
from mcastd.engine.booking import ChannelRequest, StreamRequest, served_ports
from mcastd.fabric.channel_table import ChannelOrigin, Hold, channel_profile, side_in
from mcastd.fabric.sources import MAX_SOURCES_PER_GROUP
from mcastd.model.addresses import Address
from mcastd.model.channels import MAX_CHANNELS, Channel, Lineup, describe_clash
from mcastd.model.ports import Port
from mcastd.model.streams import Stream, is_stand_in

_MAX_NAMED = 3  # ports in one note


def objections(queries: Queries, show: Lineup, channel: Channel, feeds: list[Placed]) -> Iterator[str]:
    """Yield each reason why a channel can't be booked, however much bandwidth is free."""
    table = queries.channels.table
    for origin in (ChannelOrigin.CONFIG, ChannelOrigin.BOOKED):
        for rival in table.lineup(origin).rivals(channel):
            if origin is ChannelOrigin.CONFIG or show.get(rival.name) is None:
                yield describe_clash(channel, rival)
    yield from misfits(channel, table.profiles, table.ranges, queries.groups)
    for _, hold, _, problems in feeds:
        yield from problems
        if hold and not queries.is_connected(hold.port.switch):
            yield f"its sender's switch, {queries.switch_name(hold.port.switch)}, is not connected"
        elif hold and (other := _in_the_way(queries, hold)) and queries.health.is_sending(other):
            place = queries.describe(queries.entry_points[other].port)
            yield f"its stream is being sent at {place}, and not at {queries.describe(hold.port)}"


def over_limits(queries: Queries, requests: list[ChannelRequest]) -> Iterator[tuple[str, str]]:
    """Yield the name of each channel that is one too many, with the reason."""
    booked = queries.channels.table.lineup(ChannelOrigin.BOOKED)
    channels = len(booked)
    streams = len(queries.entry_points)
    on_port = Counter[Port]()
    of_group = Counter[tuple[Port, Address]]()
    for channel in requests:
        channels += booked.get(channel.name) is None
        if channels > MAX_CHANNELS:
            yield channel.name, f"at most {MAX_CHANNELS} channels can be booked"
        for request in channel.streams:
            if request.stream in queries.entry_points:
                continue
            streams += 1
            on_port[request.port] += 1
            present = queries.streams_from(request.port)
            key = request.port, request.stream.group
            of_group[key] = (of_group[key] or sum(stream.group == request.stream.group for stream in present)) + 1
            place = queries.describe(request.port)
            if len(present) + on_port[request.port] > queries.policy(request.port).max_streams:
                yield channel.name, f"{place} would have more streams than its max_streams"
            elif of_group[key] > MAX_SOURCES_PER_GROUP:
                yield channel.name, f"{place} would have more than {MAX_SOURCES_PER_GROUP} sources of one group"
            elif streams > queries.config.sources.max_streams:
                yield channel.name, "there would be more streams than sources.max_streams"


def request_for(queries: Queries, channel: Channel, feeds: list[Placed], on_standby: bool) -> ChannelRequest:
    """Return the streams that a channel would have: those of its legs, or else that of its standby."""
    on_air = feeds[-1:] if channel.standby and on_standby else feeds[: len(channel.legs)]
    table = queries.channels.table
    present = table.get(channel.name)
    old_feeds = queries.channels.placed(present) if present else []
    old_receivers = {key.port for placed in old_feeds for key in placed.joins}
    streams = [request for placed in on_air for request in _streams(queries, channel, placed, old_receivers)]
    kept = {request.stream for request in streams}
    old_streams = [stream for placed in old_feeds for stream in queries.channels.streams_of(placed.feed)]
    resting = [
        stream for placed in feeds if placed not in on_air for stream in queries.channels.streams_of(placed.feed)
    ]
    rivals = [rival for placed in feeds for rival in queries.channels.rivals_of(placed.hold)]
    ends = [stream for stream in (*resting, *rivals) if stream not in kept]
    leaves = []
    for stream in old_streams:
        if stream in kept or stream in ends:
            continue
        viewers = _kept_viewers(queries, stream, old_receivers)
        entry = queries.entry_points[stream]
        if viewers and not is_stand_in(stream, entry):  # it may be on air, so it is not ended at once
            leaves.append(
                StreamRequest(stream, entry.port, table.profiles.of(stream.group), frozenset(), None, viewers)
            )
        else:
            ends.append(stream)
    return ChannelRequest(channel.name, tuple(streams), tuple(ends), tuple(leaves), is_new=present is None)


def notes_on_change(queries: Queries, channel: Channel, feeds: list[Placed]) -> Iterator[str]:
    """Say what booking a channel takes away, or leaves in doubt, in the live fabric."""
    table = queries.channels.table
    if present := table.get(channel.name):
        old = {key.port for placed in queries.channels.placed(present) for key in placed.joins}
        if lost := sorted(old.difference(key.port for placed in feeds for key in placed.joins)):
            ports = ", ".join(map(queries.describe, lost[:_MAX_NAMED])) + (" and others" if lost[_MAX_NAMED:] else "")
            yield f'"{channel.name}" replaces a booking that went to {ports}, and no longer goes there without a join'
    for rival in table.lineup(ChannelOrigin.NMOS).rivals(channel):
        yield f'"{channel.name}" takes the place of "{rival.name}" of the NMOS registry'
    if channel.standby and not channel.standby.sender and not queries.channels.streams_of(channel.standby):
        yield f'the standby of "{channel.name}" has no "from" port and is not being sent, so its path was not checked'


def _streams(queries: Queries, channel: Channel, placed: Placed, old_receivers: set[Port]) -> Iterator[StreamRequest]:
    """Yield the stream that a feed would hold, and each that is running and would get the channel's profile."""
    feed, hold, joins, _ = placed
    table = queries.channels.table
    profile = channel_profile(channel, feed.group, table.profiles)
    rivals = set(queries.channels.rivals_of(hold))
    staying = (stream for stream in queries.channels.streams_of(feed) if stream not in rivals)
    ports = {stream: queries.entry_points[stream].port for stream in staying}
    if hold and not any(port == hold.port and stream.vlan == hold.vlan for stream, port in ports.items()):
        ports[_in_the_way(queries, hold) or queries.channels.unused_instance(hold.stream)] = hold.port
    for stream, port in ports.items():
        is_held = hold is not None and (port, stream.vlan) == (hold.port, hold.vlan)
        if not (is_held or any(stream.source)):
            continue  # it stood in for a sender at another port
        booked = hold.receivers if hold and is_held else frozenset[Port]()
        others = _kept_viewers(queries, stream, old_receivers)
        if hold is None:
            others |= {key.port for key in joins if queries.relays.reaches(stream, key.vlan)}
        side = None if profile.protection == "dual" else side_in(channel, stream, table.ranges)
        waiting = _staying(queries, stream, queries.channels.joined(stream), old_receivers) - others - booked - {port}
        yield StreamRequest(stream, port, profile, booked, side and side.colour, others - booked - {port}, waiting)


def _kept_viewers(queries: Queries, stream: Stream, old_receivers: set[Port]) -> frozenset[Port]:
    """Return the ports that get a stream now, and not only by the booking that is to be replaced."""
    demand = queries.engine.demands.get(stream)
    if demand is None:
        return frozenset()
    viewers = queries.viewer_ports(stream)
    return served_ports(queries.engine, demand, _staying(queries, stream, viewers, old_receivers))


def _staying(queries: Queries, stream: Stream, ports: Iterable[Port], old_receivers: set[Port]) -> frozenset[Port]:
    """Leave out the ports that want a stream only by the booking that is to be replaced."""
    return frozenset(port for port in ports if port not in old_receivers or queries.channels.has_reported(stream, port))


def _in_the_way(queries: Queries, hold: Hold) -> Stream | None:
    """Return the instance of a hold's stream that enters its part at another port, if there is one."""
    for stream in queries.streams_of(hold.vlan, hold.group):
        port = queries.entry_points[stream].port
        if stream.base == hold.stream and port != hold.port and queries.are_joined(port.switch, hold.port.switch):
            return stream
    return None

"""What is wrong with a channel, beyond what its streams show: it has no stream at all, or a port of it is missing."""

from collections.abc import Iterator

from mcastd.controller.alarms.booked_ports import covered_by_other_leg
from mcastd.controller.alarms.other_senders import OtherSenders, why_refused
from mcastd.controller.channels.placing import Placed
from mcastd.controller.queries import Queries
from mcastd.health.alarms import AlarmKind, Finding, Traffic
from mcastd.model.channels import Channel, Feed
from mcastd.model.streams import Stream

_TIME_TO_APPEAR = 3.0  # for a port, as when a virtual machine starts
_RECEIVER_DOWN = "receiver down"  # a cause of its own, so that these share no alarm with streams that lack a path


def check_channel(queries: Queries, name: str, others: OtherSenders, now: float) -> Iterator[Finding]:
    """Yield a channel's findings. The table keeps only the last of each kind, so the first feed comes last."""
    channel = queries.channels.table.get(name)
    if channel is None:
        return
    for placed in reversed(queries.channels.placed(channel)):
        yield from _not_held(queries, channel, placed)
        if queries.channels.should_be_on_air(channel) and placed.feed.group not in queries.groups.flooded:
            yield from _not_heard(queries, channel, placed.feed, others, now)
            yield from _receivers_down(queries, channel, placed)


def _not_held(queries: Queries, channel: Channel, placed: Placed) -> Iterator[Finding]:
    feed, hold, _, problems = placed
    if problems:
        reason = problems[0].partition(";")[0]
        fix = "mend the port, or the channel's from and to"
    elif hold and not any(queries.entry_points[s].port == hold.port for s in queries.channels.streams_of(feed)):
        is_connected = queries.is_connected(hold.port.switch)
        reason = "there are too many streams" if is_connected else "its sender's switch is not connected"
        fix = "raise the limit on streams" if is_connected else "reconnect it"
    else:
        return
    message = f'A path of "{channel.name}" is not held in advance, because {reason}; {fix}.'
    yield Finding(AlarmKind.NOT_HELD, False, message, traffic=_traffic(feed), delay=_TIME_TO_APPEAR)


def _not_heard(queries: Queries, channel: Channel, feed: Feed, others: OtherSenders, now: float) -> Iterator[Finding]:
    """Yield a finding for a feed with no stream. A stream that is known, or has vanished, has its own alarm."""
    channels = queries.channels
    vlans = queries.joined_vlans(feed.group)
    vanished = (stream for vlan in vlans for stream in queries.health.vanished_from(vlan, feed.group, now))
    if channels.streams_of(feed) or any(map(feed.matches, vanished)):
        return
    joiners = {port for port, _ in channels.joins_of(feed)}
    if queries.borders.has_any and not any(queries.borders.contact(port) is None for port in joiners):
        return  # it may be in another domain, which sends it only while a viewer here asks
    has_viewers = bool(joiners)
    has_another = any(map(queries.health.is_sending, (s for each in channel.feeds for s in channels.streams_of(each))))
    port = channels.port_of_interface(feed)
    other = others.instead_of(queries, feed.vlan, feed.source, feed.group, port, now)
    ending = f", but {other}; check the channel's source" if other else "; start its sender"
    if not other and (sender := _refused_sender(queries, feed, others, now)):
        ending = f", since {sender}; see mcastctl why"
    message = f'"{channel.name}" ({feed}) should be on air, and is not heard{ending}.'
    switch = queries.switch_name(port.switch) if port else None
    port_name = queries.port_name(port) if port else None
    is_critical = has_viewers and not has_another
    delay = queries.config.health.silent_after
    yield Finding(AlarmKind.STREAM_SILENT, is_critical, message, None, switch, port_name, _traffic(feed), delay)


def _refused_sender(queries: Queries, feed: Feed, others: OtherSenders, now: float) -> str | None:
    """Say which sender of a feed is refused, and why, if the feed's viewers would otherwise get its stream."""
    for vlan in queries.joined_vlans(feed.group):
        joins = list(queries.filters(vlan, feed.group))
        for sender in others.refused_for(queries, vlan, feed.group, joins, now):
            if sender.refusal and feed.matches(Stream(sender.vlan, sender.source, feed.group)):
                return f"{sender.describe(queries)} is refused, because {why_refused(sender.refusal)}"
    return None


def _receivers_down(queries: Queries, channel: Channel, placed: Placed) -> Iterator[Finding]:
    """Yield a finding for receivers whose ports are down. It is a warning while they get the other leg."""
    if down := [key.port for key in placed.joins if queries.kind(key.port) is None]:
        names = queries.describe_some(down)
        message = f'"{channel.name}" is booked to {names}, where the link is down; check the receiver and its cable.'
        place = queries.names_of(down[0])
        is_critical = not covered_by_other_leg(queries, channel, placed.feed)
        kind = AlarmKind.VIEWER_CUT_OFF if is_critical else AlarmKind.LEG_DOWN
        for_many = "{count} channels are booked to {places}, where the link is down; check the receiver and its cable."
        traffic = _traffic(placed.feed)
        yield Finding(kind, is_critical, message, _RECEIVER_DOWN, *place, traffic, _TIME_TO_APPEAR, for_many)


def _traffic(feed: Feed) -> Traffic:
    return Traffic(feed.vlan, feed.source, feed.group)

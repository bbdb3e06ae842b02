"""The channels, as JSON values."""

from collections.abc import Iterator

from mcastd.controller.queries import Queries
from mcastd.engine.booking import served_ports
from mcastd.engine.streams import Demand
from mcastd.fabric.channel_table import channel_profile
from mcastd.health.alarms import AlarmKind, ChannelSubject, Finding, GroupSubject
from mcastd.model.addresses import format_address, format_mac
from mcastd.model.channels import Channel, Feed
from mcastd.model.ports import Port
from mcastd.views.alarms import faults_of
from mcastd.views.naming import held_vlans
from mcastd.views.values import Row


def channels(queries: Queries, now: float) -> Iterator[Row | None]:
    """Yield the config's channels, then those that are booked, and then the registry's, each in its own order."""
    table = queries.channels.table
    for channel in table.all():
        origin = table.origin_of(channel)
        if origin is None:  # it has gone meanwhile
            continue
        profile = channel_profile(channel, channel.legs[0].group, table.profiles)
        vlans = held_vlans(queries, channel)
        yield {
            "name": channel.name,
            "origin": origin.value,
            "bandwidth_bps": profile.bandwidth or None,
            "priority": profile.priority,
            "legs": [_feed(queries, leg, vlans.get(leg)) for leg in channel.legs],
            "standby": channel.standby and _feed(queries, channel.standby, vlans.get(channel.standby)),
            "on_standby": queries.channels.is_on_standby(channel.name),
            "on_air": queries.channels.should_be_on_air(channel),
            "health": _health(queries, channel, now),
            "viewers": len({port for feed in channel.feeds for port in _viewers(queries, feed)}),
            "problems": [problem for placed in queries.channels.placed(channel) for problem in placed.problems],
        }


def _feed(queries: Queries, feed: Feed, held_vlan: int | None) -> Row:
    streams = queries.channels.streams_of(feed)
    port = queries.entry_points[streams[0]].port if streams else queries.channels.port_of_interface(feed)
    demands = filter(None, map(queries.engine.demands.get, streams))
    return {
        "group": format_address(feed.group),
        "source": feed.source and format_address(feed.source),
        "vlan": feed.vlan or held_vlan,
        "from": str(feed.sender) if feed.sender else port and queries.describe(port),
        "mac": feed.mac and format_mac(feed.mac),
        "to": list(map(str, feed.receivers)),
        "switch": port and queries.switch_name(port.switch),
        "port": port and queries.port_name(port),
        "held": any(_is_held(queries, demand) for demand in demands),
        "sending": any(map(queries.health.is_sending, streams)),
    }


def _viewers(queries: Queries, feed: Feed) -> Iterator[Port]:
    """Yield the ports that want a feed, whether or not it is being sent."""
    yield from (port for port, _ in queries.channels.joins_of(feed))
    for stream in queries.channels.streams_of(feed):
        yield from queries.viewer_ports(stream)


def _health(queries: Queries, channel: Channel, now: float) -> str:
    """Return the kind of the worst alarm about a channel, its streams or its groups, or else "ok"."""
    findings = queries.health.findings_of(ChannelSubject(channel.name))
    ranks: dict[tuple[bool, int], AlarmKind] = {}
    for feed in channel.feeds:
        streams = queries.channels.streams_of(feed)
        for demand in filter(None, map(queries.engine.demands.get, streams)):
            ranks |= faults_of(queries, demand)
        if not streams:
            findings += _without_a_stream(queries, feed, now)
    ranks |= {finding.rank: finding.kind for finding in findings}
    return ranks[min(ranks)].value if ranks else "ok"


def _without_a_stream(queries: Queries, feed: Feed, now: float) -> Iterator[Finding]:
    """Yield what the alarms say of a feed that has viewers and no stream."""
    for vlan in queries.joined_vlans(feed.group):
        is_for_vlan = feed.vlan in (None, *queries.relays.table.sources_for(vlan, feed.group))
        if is_for_vlan and next(queries.channels.joins_of(feed), None):
            yield from queries.health.findings_of(GroupSubject(vlan, feed.group))
            for stream in filter(feed.matches, queries.health.vanished_from(vlan, feed.group, now)):
                yield from queries.health.findings_of(stream)


def _is_held(queries: Queries, demand: Demand) -> bool:
    """Return whether a stream has booked viewers, and a path and bandwidth for each."""
    return bool(demand.booked) and served_ports(queries.engine, demand, demand.booked) == demand.booked

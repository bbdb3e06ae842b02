"""What it means for an alarm that a port is in a channel's `to`."""

from mcastd.controller.channels.placing import Placed
from mcastd.controller.queries import Queries
from mcastd.engine.booking import served_ports
from mcastd.membership.router import MemberKey
from mcastd.model.channels import Channel, Feed
from mcastd.model.ports import Port


def is_only_booked_off_air(queries: Queries, key: MemberKey) -> bool:
    """Return whether a port's only join of a group is in the `to` of channels that need not be on air.

    Such a port has its bandwidth reserved, but is not waiting for any stream.
    """
    channels = queries.channels
    booking = [
        channel
        for _, channel in channels.feeds_for(key.vlan, key.group)
        if any(key in placed.joins for placed in channels.placed(channel))
    ]
    return bool(booking) and not any(map(channels.should_be_on_air, booking)) and not has_own_join(queries, key)


def has_own_join(queries: Queries, key: MemberKey) -> bool:
    """Return whether a host, a router or an operator has joined a group on a port, whatever channels have done."""
    if key in queries.members.on_port(key.port) or key in queries.pim.members_on(key.port):
        return True
    static = queries.members.static_on(key.port)
    return static is not None and key in static.by_group


def covered_by_other_leg(queries: Queries, channel: Channel, leg: Feed) -> set[Port]:
    """Return the ports in one leg's `to`, if their receivers all get the channel's other leg on other ports.

    A channel does not say which two ports are one receiver. So every port of the other leg must be served, and those
    must be no fewer.
    """
    placed = queries.channels.placed(channel)
    if len(channel.legs) != 2 or tuple(each.feed for each in placed) != channel.legs:
        return set()
    own, other = placed if leg == channel.legs[0] else reversed(placed)
    if len(other.joins) < len(own.joins) or not _is_served(queries, channel, other):
        return set()
    return {key.port for key in own.joins}


def _is_served(queries: Queries, channel: Channel, leg: Placed) -> bool:
    """Return whether a leg has a way to every port in its `to`, and is not silent while it should be on air."""
    ports = frozenset(key.port for key in leg.joins)
    if any(queries.kind(port) is None for port in ports):
        return False
    streams = queries.channels.streams_of(leg.feed)
    if queries.channels.should_be_on_air(channel) or any(map(queries.health.has_sent, streams)):
        streams = [stream for stream in streams if not queries.health.is_silent(stream)]
    demands = filter(None, map(queries.engine.demands.get, streams))
    return any(served_ports(queries.engine, demand, ports) == ports for demand in demands)

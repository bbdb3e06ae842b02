"""Finding the two legs of a paired range that are both being sent, but on VLANs that the config does not pair."""

from mcastd.controller.queries import Queries
from mcastd.engine.streams import Demand
from mcastd.model.streams import Stream


def leg_on_wrong_vlan(queries: Queries, demand: Demand, now: float) -> Stream | None:
    """Return a stream that is being sent, and that would be this stream's other leg if their VLANs were paired."""
    stream = demand.stream
    twin = demand.legs[0].twin
    if twin and (len(demand.legs) > 1 or not queries.health.is_silent(twin.stream)):
        return None
    for group in queries.channels.table.ranges.other_groups(stream.group):
        for other in filter(queries.health.is_sending, queries.streams_to(group)):
            if not _differ_only_in_vlans(queries, stream, other):
                continue
            if _may_take(queries, stream, other, now) and _may_take(queries, other, stream, now):
                return other
    return None


def _differ_only_in_vlans(queries: Queries, one: Stream, other: Stream) -> bool:
    """Return whether two streams of groups that are paired look like the two legs, and yet are not a pair."""
    table = queries.channels.table
    if any(channel and len(channel.legs) == 2 for channel in map(table.of_stream, (one, other))):
        return False  # the channel names its legs, and the ranges don't apply
    side = table.side_of(one)
    other_side = table.side_of(other)
    if side and other_side:
        are_counterparts = side.counterpart.group == other.group and other_side.counterpart.group == one.group
        return are_counterparts and side.colour != other_side.colour and side.other != other_side.own
    if side:
        return side.counterpart.group == other.group
    if other_side:
        return other_side.counterpart.group == one.group
    # Neither VLAN is in pair_vlans. Other VLANs may use the same groups for something else, so more evidence is needed.
    known = (*queries.streams_to(one.group), *queries.streams_to(other.group))
    return one.group != other.group and not any(map(table.side_of, known))


def _may_take(queries: Queries, stream: Stream, candidate: Stream, now: float) -> bool:
    """Return whether a stream has had no other leg, or only one that has stopped and had the candidate's source."""
    known = queries.channels.other_leg(stream)
    if not all(map(queries.health.is_silent, known)):
        return False
    return all(each.source == candidate.source for each in (*known, *queries.health.vanished_partners(stream, now)))

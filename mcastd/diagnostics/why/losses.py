"""Whether a stream that arrives loses packets on its way: at its meter, or on a link.

Two switches' counters are never true of the same moment, so a shortfall between two hops is only a reason to look more
closely.
"""

from collections.abc import Callable, Collection, Mapping
from itertools import pairwise
from typing import NamedTuple

from mcastd.controller.queries import Queries
from mcastd.diagnostics.procedures import Procedure, until
from mcastd.diagnostics.why import hops
from mcastd.diagnostics.why.hops import Hop
from mcastd.diagnostics.why.inquiry import Inquiry, Verdict
from mcastd.engine.streams import Demand
from mcastd.health.activity import COUNTER_AGE
from mcastd.health.loss import LossGauge
from mcastd.model.streams import Stream
from mcastd.model.topology import Link
from mcastd.model.units import format_rate
from mcastd.model.words import percent
from mcastd.views.values import Row

_METER_TIME = 1.0  # for a switch to say what its meters have dropped
_READING_INTERVAL = 0.09
_LEAST_WATCH, _LONGEST_WATCH = 2.0, 10.0
_LEAST_LOST = 2
_ENOUGH_PACKETS = 100  # to believe that none is being lost


class _Crossing(NamedTuple):
    sender: Hop
    receiver: Hop

    @property
    def direction(self) -> Link:
        in_port = self.receiver.flow.match.in_port
        assert self.sender.out_port is not None
        assert in_port is not None
        return Link(self.sender.switch, self.sender.out_port, self.receiver.switch, in_port)


class MeterWatch:
    """Holds what some streams' meters had dropped when it was made."""

    def __init__(self, queries: Queries, streams: list[Stream]) -> None:
        self._queries = queries
        self._before = {
            stream: queries.health.policed_packets(stream) or 0 for stream in streams if queries.is_policed(stream)
        }
        self._read_meters()

    def policed(self) -> Procedure[set[Stream]]:
        """Return the streams whose meters have dropped packets since, or often do."""
        queries = self._queries
        read_at = {stream: queries.health.meter_read_at(stream) for stream in self._before}
        self._read_meters()
        yield from until(lambda: all(queries.health.meter_read_at(s) != old for s, old in read_at.items()), _METER_TIME)
        have_dropped = {
            stream for stream, old in self._before.items() if (queries.health.policed_packets(stream) or 0) > old
        }
        return have_dropped | set(filter(queries.health.is_over_bandwidth, self._before))

    def _read_meters(self) -> None:
        entries = self._queries.entry_points
        for root in {entries[stream].port.switch for stream in self._before if stream in entries}:
            self._queries.health.read_meters(root)


def add_losses(
    inquiry: Inquiry,
    paths: Mapping[Stream, list[list[Hop]]],
    policed: Collection[Stream],
    rows: dict[Hop, Row],
    has_changed: Callable[[], bool],
) -> Procedure[None]:
    """Put into each hop's row the loss on the link that leads to it, if that is more than is allowed."""
    queries = inquiry.queries
    seconds = inquiry.asked.seconds
    max_loss = queries.config.health.max_loss
    in_doubt = []
    for stream, ways in paths.items():
        for crossing in (crossing for path in ways for crossing in _crossings(path)):
            sent, received = (rows[hop]["rate_pps"] for hop in crossing)
            if known := queries.health.lossy_links().get(crossing.direction):
                rows[crossing.receiver]["loss"] = round(known, 5)
            elif sent and received and stream not in policed:
                shortfall = 1 - received / sent
                if shortfall * sent * seconds < _LEAST_LOST or shortfall <= max_loss:
                    continue
                if shortfall - 2 * COUNTER_AGE / seconds > max_loss:
                    rows[crossing.receiver]["loss"] = round(shortfall, 5)
                else:
                    in_doubt.append(crossing)
    losses = yield from _watch_closely(inquiry, in_doubt, has_changed)
    for crossing, share in losses.items():
        rows[crossing.receiver]["loss"] = round(share, 5)


def verdict_on(
    inquiry: Inquiry, demand: Demand, path: list[Hop], rows: dict[Hop, Row], is_policed: bool
) -> Verdict | None:
    """Return the verdict on a path that packets take to its end, if some are lost."""
    queries = inquiry.queries
    name = inquiry.queries.name_stream(demand.stream)
    if is_policed:
        sent = rows[path[0]]["rate_bps"]
        rate = f"sends {format_rate(sent)}, and " if sent else ""
        allowed = format_rate(demand.profile.bandwidth)
        reason = (
            f"{inquiry.host} gets only part of {name}: its sender {rate}exceeds its {allowed}, "
            f"so the meter on {queries.switch_name(demand.root)} drops packets"
        )
        advice = "Slow the sender, raise the bandwidth in the stream's profile or channel, or raise bandwidth.burst"
        return Verdict("policed", reason, advice)
    lossy = [crossing for crossing in _crossings(path) if rows[crossing.receiver]["loss"]]
    if not lossy:
        return None
    worst = max(lossy, key=lambda crossing: rows[crossing.receiver]["loss"])
    tail, head = map(queries.describe, worst.direction.ends())
    share = percent(rows[worst.receiver]["loss"])
    reason = f"{inquiry.host} gets only part of {name}: the link from {tail} to {head} loses {share} of its packets"
    return Verdict("lossy", reason, "Check that link's cable and load; mcastctl ports shows its drops and errors")


def _crossings(path: list[Hop]) -> list[_Crossing]:
    return [_Crossing(a, b) for a, b in pairwise(path) if a.switch != b.switch and a.out_port and b.flow.match.in_port]


def _watch_closely(
    inquiry: Inquiry, crossings: list[_Crossing], has_changed: Callable[[], bool]
) -> Procedure[dict[_Crossing, float]]:
    """Read some links' counters often, until each has shown its loss, or seems to have none."""
    clock = inquiry.clock
    max_loss = inquiry.queries.config.health.max_loss
    gauges = {crossing: LossGauge() for crossing in crossings}
    losses = {}
    began = clock()
    while gauges and clock() < began + max(_LONGEST_WATCH, inquiry.asked.seconds) and not has_changed():
        asked = clock()
        lookups = yield from hops.read(inquiry.queries, list({hop for crossing in gauges for hop in crossing}))
        for crossing, gauge in list(gauges.items()):
            sent, received = (lookup and lookup.found for lookup in map(lookups.get, crossing))
            if sent and received:
                gauge.add(sent.packets, received.packets, asked, clock())
            estimate = gauge.estimate()
            if estimate is None or clock() < began + _LEAST_WATCH:
                continue
            if estimate.share > max_loss and estimate.shows_loss:
                losses[crossing] = min(estimate.share, 1)
            if crossing in losses or (estimate.share < max_loss / 2 and estimate.packets >= _ENOUGH_PACKETS):
                del gauges[crossing]
        yield _READING_INTERVAL
    return losses

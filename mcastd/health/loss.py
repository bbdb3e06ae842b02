"""A link's loss, from one stream's counters at its two ends.

The two counters are never true of the same moment: each switch updates its own about twice a second. So each change is
given the time at which it probably happened, and the sender's count is interpolated to the receiver's time. What is
still missing then is the loss so far, and an error that does not add up. A line is fitted through those samples, and
its slope is the share that is lost. Frequent readings date the changes better, and weigh more.
"""

from collections import deque
from collections.abc import Iterator
from itertools import pairwise
from math import inf, sqrt
from statistics import fmean
from typing import NamedTuple

from mcastd.health.activity import COUNTER_AGE

_MEMORY = 120.0
_MAX_SAMPLES = 200
_LEAST_SPACING = 0.35  # between samples
_LEAST_SAMPLES, _LEAST_SPAN = 10, 5.0  # for a verdict
_LEAST_LOST = 8
_CERTAIN = 5.0  # standard errors
_LIKELY = 3.0
_BLOCKS = 5
_BLACKOUT_TIME = 11.0  # some hardware updates its counters only every ten seconds
_BLACKOUT_READINGS = 5
_JITTERS = 4.0  # by which the missing packets must have risen for a suspicion
_SMOOTHING = 0.1


class Estimate(NamedTuple):
    share: float  # of the packets that were lost
    error: float  # the standard error of that
    packets: float  # that were sent meanwhile

    @property
    def shows_loss(self) -> bool:
        return self.share > _LIKELY * self.error


class _Change(NamedTuple):
    time: float
    packets: int
    doubt: float  # the length of the time within which it happened


class _Sample(NamedTuple):
    time: float
    sent: float
    missing: float
    weight: float  # one over the variance of `missing`


class _DatedCounter:
    """Owns the last reading of a counter."""

    __slots__ = ("_asked", "packets")

    def __init__(self, packets: int, asked: float) -> None:
        self.packets = packets
        self._asked = asked

    def read(self, packets: int, asked: float, answered: float) -> _Change | None:
        """Take a reading, and return the change that it shows, if any."""
        earliest = max(self._asked, asked - COUNTER_AGE)
        has_risen = packets > self.packets
        self.packets = packets
        self._asked = asked
        return _Change((earliest + answered) / 2, packets, answered - earliest) if has_risen else None


class LossGauge:
    """Owns the recent samples of one direction of a link."""

    def __init__(self) -> None:
        self._start()

    def _start(self) -> None:
        self._counters: tuple[_DatedCounter, _DatedCounter] | None = None
        self._departures: deque[_Change] = deque(maxlen=4)
        self._arrivals: deque[_Change] = deque(maxlen=4)  # that no departure has followed yet
        self._samples: deque[_Sample] = deque(maxlen=_MAX_SAMPLES)
        self._unanswered = 0  # departures since the last arrival
        self._dark_since = inf  # the first of those
        self._jitter = 0.0  # by how much the missing packets usually change between samples
        self._least_excess = inf

    @property
    def is_dark(self) -> bool:
        """Whether packets go on leaving, and none has been counted at the far end for a while."""
        return self._unanswered >= _BLACKOUT_READINGS

    @property
    def last_departure(self) -> float | None:
        """When the sender's counter last rose."""
        return self._departures[-1].time if self._departures else None

    def add(self, sent: int, received: int, asked: float, answered: float) -> None:
        """Take both counters, which were asked for together. If either has wrapped or was reset, begin again."""
        if self._counters is None or sent < self._counters[0].packets or received < self._counters[1].packets:
            self._start()
            self._counters = _DatedCounter(sent, asked), _DatedCounter(received, asked)
            return
        if departure := self._counters[0].read(sent, asked, answered):
            self._departures.append(departure)
            self._unanswered += 1
            self._dark_since = min(self._dark_since, answered)
        if arrival := self._counters[1].read(received, asked, answered):
            self._arrivals.append(arrival)
            self._unanswered = 0
            self._dark_since = inf
        while self._arrivals and self._departures and self._arrivals[0].time <= self._departures[-1].time:
            self._sample(self._arrivals.popleft())

    def estimate(self, since: float = -inf) -> Estimate | None:
        """Return the loss over the samples since some time, if there are enough."""
        samples = [sample for sample in self._samples if sample.time >= since]
        fits = list(_fits(samples))
        return fits[-1][1] if fits else None

    def is_suspect(self, max_loss: float) -> bool:
        """Return whether packets have gone missing faster than is usual here. Call this once after each reading."""
        if self._unanswered >= _BLACKOUT_READINGS // 2:
            return True
        if len(self._samples) < 3:
            return False
        latest = self._samples[-1]
        excess = latest.missing - max_loss / 2 * latest.sent
        self._least_excess = min(self._least_excess, excess)
        if excess - self._least_excess <= _JITTERS * self._jitter + _LEAST_LOST / 2:
            return False
        self._least_excess = excess
        return True

    def proven_loss(self, max_loss: float, until: float = inf) -> float | None:
        """Return the share that is lost, if the samples up to some time prove that to be more than `max_loss`."""
        if self.is_dark and max_loss < 1:
            dark_time = min(self._departures[-1].time, until) - self._dark_since
            return 1.0 if dark_time >= _BLACKOUT_TIME else None
        samples = [sample for sample in self._samples if sample.time <= until]
        for count, fit in _fits(samples):
            if count < _LEAST_SAMPLES or samples[-1].time - samples[-count].time < _LEAST_SPAN:
                continue
            chance = 2 * sqrt(max_loss / fit.packets)  # a link that is just good enough may seem this much worse
            is_certain = fit.share - _CERTAIN * fit.error - chance > max_loss
            if is_certain and fit.share * fit.packets >= _LEAST_LOST and _is_sustained(samples[-count:], fit.share):
                return min(_latest_share(samples[-count:]), 1.0)
        return None

    def _sample(self, arrival: _Change) -> None:
        """Compare an arrival with the departures before and after it."""
        samples = self._samples
        around = [(a, b) for a, b in pairwise(self._departures) if a.time < arrival.time <= b.time]
        if not around or (samples and arrival.time - samples[-1].time < _LEAST_SPACING):
            return
        before, after = around[0]
        rate = (after.packets - before.packets) / (after.time - before.time)
        sent = after.packets - rate * (after.time - arrival.time)
        variance = rate**2 * (arrival.doubt**2 + max(before.doubt, after.doubt) ** 2) / 12 + 0.25
        missing = sent - arrival.packets
        if samples:
            self._jitter += max(_SMOOTHING, 1 / len(samples)) * (abs(missing - samples[-1].missing) - self._jitter)
        samples.append(_Sample(arrival.time, sent, missing, 1 / variance))
        while samples[0].time < arrival.time - _MEMORY:
            samples.popleft()


def _fits(samples: list[_Sample]) -> Iterator[tuple[int, Estimate]]:
    """Fit a line through the last three samples, the last four, and so on, by weighted least squares."""
    total = mean_x = mean_y = xx = xy = yy = 0.0
    for count, (_, sent, missing, weight) in enumerate(reversed(samples), start=1):
        total += weight
        dx = sent - mean_x
        dy = missing - mean_y
        mean_x += dx * weight / total
        mean_y += dy * weight / total
        if count > 1:
            xx += weight * dx * (sent - mean_x)
            xy += weight * dx * (missing - mean_y)
            yy += weight * dy * (missing - mean_y)
        packets = samples[-1].sent - sent
        if count >= 3 and xx > 0 and packets > 0:
            share = xy / xx
            scatter = (yy - share * xy) / (count - 2)  # 1 if the errors are as expected, and more for a bursty stream
            yield count, Estimate(share, sqrt(max(scatter, 1) / xx), packets)


def _latest_share(samples: list[_Sample]) -> float:
    """Return the present loss, from the fit that proves the most. The first samples may be from before it began."""
    fits = [fit for count, fit in _fits(samples) if count >= _LEAST_SAMPLES]
    return max(fits, key=lambda fit: fit.share - _LIKELY * fit.error).share


def _is_sustained(samples: list[_Sample], share: float) -> bool:
    """Return whether packets went missing all through these samples. One burst of loss makes no lossy link."""
    size = len(samples)
    blocks = [samples[size * index // _BLOCKS : size * (index + 1) // _BLOCKS] for index in range(_BLOCKS)]
    means = [(fmean(s.sent for s in block), fmean(s.missing for s in block)) for block in blocks]
    return all(later[1] - earlier[1] > share / 4 * (later[0] - earlier[0]) for earlier, later in pairwise(means))

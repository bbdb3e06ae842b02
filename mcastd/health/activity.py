"""Telling from a stream's packet counter whether it is steady, and whether it has stopped.

A *run* is a time in which the counter rises at every reading. A stream is *steady* once its run is long and fast
enough, and only a steady stream can fall silent. One that has come back from two pauses is taken to be bursty by
nature. It must then outlast its earlier runs before it counts as steady again.

A channel's stream is *expected*, and falls silent whatever its past, even if it has never sent.
"""

from math import inf
from typing import NamedTuple

COUNTER_AGE = 0.5  # OVS updates a flow's counters twice a second
_LEAST_PAUSE = 1.5 * COUNTER_AGE  # a counter that stands still for less may only be out of date
_LEAST_RUN = 2.75
_LONGEST_RUN = 60.0  # a run of this length is steady, whatever came before it
_LEAST_PACKETS = 12  # that must be missing, so that chance is no explanation
_PAUSES_OF_BURSTY = 2
_TIME_TO_TELL = 0.45  # for the error in the time of the stop, and for one more reading
_SMOOTHING = 0.3


class _Reading(NamedTuple):
    time: float
    packets: int


class Habits(NamedTuple):
    """What a stream has shown of its nature, which is worth keeping when it idles out."""

    pauses: int = 0  # that it has come back from
    longest_run: float = 0.0


class Activity:
    """Owns what one stream's readings have shown so far."""

    __slots__ = (
        "_before_run",
        "_first",
        "_habits",
        "_latest",
        "_previous",
        "_spacing",
        "_still_until",
        "has_sent",
        "is_silent",
        "is_steady",
        "packet_rate",
    )

    def __init__(self, packets: int, now: float, habits: Habits | None = None) -> None:
        """Begin with a count that says nothing of when its packets came."""
        self.has_sent = packets > 0
        self.is_steady = False
        self.is_silent = False
        self.packet_rate = 0.0  # a second, while it was last sending
        self._latest = self._previous = _Reading(now, packets)  # the last two readings that had risen
        self._first: _Reading | None = None  # of the present run
        self._before_run = packets
        self._still_until = now
        self._spacing = 0.0  # the usual time between readings
        self._habits = habits or Habits()

    @property
    def is_sending(self) -> bool:
        """Whether the counter has risen lately."""
        return self._first is not None and self._still_until - self._latest.time < _LEAST_PAUSE

    def habits_after_a_pause(self) -> Habits:
        if self._first is None:
            return self._habits
        return Habits(self._habits.pauses + 1, max(self._habits.longest_run, self._latest.time - self._first.time))

    def on_count(
        self,
        packets: int,
        asked: float,
        answered: float,
        silent_after: float,
        interval: float,
        is_expected: bool = False,
    ) -> float:
        """Take a reading, of which there is usually one in each `interval`.

        Return when another would show the stream to be silent, or infinity if none would.
        """
        more = packets - self._latest.packets
        if self.is_silent and 0 < more < min(_LEAST_PACKETS, self.packet_rate / 2):  # strays don't end a silence
            return inf
        if more > 0:
            self.has_sent = True
            spacing = min(max(answered - self._latest.time, interval), 3 * interval)
            self._spacing = max(interval, self._spacing + _SMOOTHING * (spacing - self._spacing))
            self._on_rise(_Reading(answered, packets), silent_after)
            return inf
        if more < 0:  # it has wrapped or was reset, which shows neither traffic nor silence
            self._latest = self._previous = _Reading(answered, packets)
            self._before_run = packets
            self._first = None
            return inf
        self._still_until = asked
        if not (self.is_steady or is_expected):
            self.is_silent = False
            return inf
        if self.is_silent:
            return inf
        silent_at = self._silent_at(silent_after)
        self.is_silent = asked >= silent_at
        return inf if self.is_silent else silent_at

    def _on_rise(self, reading: _Reading, silent_after: float) -> None:
        has_paused = self._still_until - self._latest.time >= max(_LEAST_PAUSE, silent_after / 4)
        if self.is_silent or (has_paused and not self.is_steady):
            self._end_run()
        if self._first is None:
            self._first = self._previous = self._latest = reading
            return
        if self._latest.time > self._previous.time:  # only now is it known that the stream sent all through that time
            rate = _rate(self._previous, self._latest)
            self.packet_rate += _SMOOTHING * (rate - self.packet_rate) if self.packet_rate else rate
        self._previous = self._latest
        self._latest = reading
        if self._habits.pauses or not self.is_steady:
            self._judge_run(self._first, silent_after)

    def _end_run(self) -> None:
        self._habits = self.habits_after_a_pause()
        self._first = None
        self._before_run = self._latest.packets
        self.is_steady = self.is_silent = False

    def _judge_run(self, first: _Reading, silent_after: float) -> None:
        """Decide whether the run is steady. Its length goes by its packets, since readings are far apart."""
        if self._previous.time - first.time < 2 * _LEAST_PAUSE:
            return
        rate = _rate(first, self._previous)
        length = (self._latest.packets - self._before_run) / rate
        needed = _LEAST_RUN
        if self._habits.pauses >= _PAUSES_OF_BURSTY:
            needed = min(needed + 2 * self._habits.longest_run, _LONGEST_RUN)
        if length >= needed and rate * silent_after >= _LEAST_PACKETS:
            self.is_steady = True
        if length >= _LONGEST_RUN:
            self._habits = Habits()

    def _silent_at(self, silent_after: float) -> float:
        """Return when the stream will have been still for long enough.

        The packets of its last reading tell when it stopped. But pauses that are shorter than the time between readings
        may be its nature, and were never seen. So the counter must also stand still for that long.
        """
        previous, latest = self._previous, self._latest
        unseen_pause = max(_LEAST_PAUSE, 0.9 * self._spacing)
        if not self.is_steady and self.packet_rate * silent_after < _LEAST_PACKETS:
            return latest.time + max(silent_after - COUNTER_AGE, unseen_pause)
        sent_for = (latest.packets - previous.packets) / self.packet_rate
        stopped = min(previous.time - COUNTER_AGE / 2 + sent_for, latest.time)
        return max(stopped + silent_after - _TIME_TO_TELL, latest.time + unseen_pause)


def _rate(earlier: _Reading, later: _Reading) -> float:
    return (later.packets - earlier.packets) / (later.time - earlier.time)

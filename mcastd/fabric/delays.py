"""Each link's delay, from the probes that discovery sends anyway.

A probe's time on the way, less half of an echo's round trip at each of its two switches, is one sample (Allakany).
"""

from collections import deque
from typing import NamedTuple

from mcastd.model.ports import SwitchId
from mcastd.model.topology import Link

_SAMPLES = 32
_ECHOES = 7
_HIGH = 0.9


class Delay(NamedTuple):
    typical: float
    high: float


class Delays:
    """Owns the latest samples of each direction's delay, and of each switch's round trip."""

    def __init__(self, probe_interval: float) -> None:
        self.set_probe_interval(probe_interval)
        self._round_trips: dict[SwitchId, deque[float]] = {}
        self._usual: dict[SwitchId, float] = {}  # the median of each one's round trips
        self._samples: dict[Link, deque[float]] = {}
        self._sampled_at: dict[Link, float] = {}

    def set_probe_interval(self, seconds: float) -> None:
        self._burst = seconds / 2

    def of(self, link: Link) -> Delay | None:
        """Return one direction's delay. With few samples both figures lean low, since a busy moment only ever adds."""
        if not (samples := sorted(self._samples.get(link, ()))):
            return None
        last = len(samples) - 1
        return Delay(samples[last // 2], samples[int(_HIGH * last)])

    def on_echo(self, switch: SwitchId, round_trip: float) -> None:
        round_trips = self._round_trips.setdefault(switch, deque(maxlen=_ECHOES))
        round_trips.append(round_trip)
        self._usual[switch] = sorted(round_trips)[(len(round_trips) - 1) // 2]

    def on_probe(self, link: Link, sent: float, now: float) -> None:
        """Take a sample. A new port's probes come in a burst while all is busy, so only the least of those counts."""
        near, far = self._usual.get(link.tail), self._usual.get(link.head)
        if near is None or far is None:
            return
        sample = max(0, now - sent - (near + far) / 2)
        samples = self._samples.get(link) or self._samples.setdefault(link, deque(maxlen=_SAMPLES))
        if samples and sent - self._sampled_at[link] < self._burst:
            sample = min(sample, samples.pop())
        samples.append(sample)
        self._sampled_at[link] = sent

    def forget_link(self, cable: Link) -> None:
        for link in (cable, cable.reverse()):
            self._samples.pop(link, None)
            self._sampled_at.pop(link, None)

    def forget_switch(self, switch: SwitchId) -> None:
        self._round_trips.pop(switch, None)
        self._usual.pop(switch, None)

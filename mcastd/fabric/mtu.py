"""Finding a link's real MTU with padded probes. Nothing reports it: a tunnel's depends on the network beneath it.

An attempt sends probes of some sizes in both directions, and then a small marker. When both markers have arrived, the
probes that are missing were too large, or were lost. The first attempt tries only the size that is needed, and on most
links it is the last. Sizes are those of the IP packet that a frame could hold, as in `ip link`.
"""

import re
from math import ceil
from typing import NamedTuple

from mcastd.fabric.lldp import NEAREST_BRIDGE
from mcastd.model.addresses import Vlan
from mcastd.model.frames import ETH_LLDP, Frame, encode_frame
from mcastd.model.ports import MTU_PROBE_MAC, SwitchId

MARKER_SIZE = 64

# LLDP's chassis ID, port ID and time to live, and the header of a System Description of 21 bytes.
_LLDP = b"\x02\x07\x07mcastd" + b"\x04\x04\x07mtu" + b"\x06\x02\x00\x00" + b"\x0c\x15"
_TEXT = re.compile(rb"mtu ([0-9a-f]{8}) ([0-9a-f]{8})")
_SIZES_AT_ONCE = 8
_MISSES = 3  # attempts in which a size must be lost before it counts as too large


class MtuProbe(NamedTuple):
    search: int
    attempt: int
    size: int


def encode_probe(probe: MtuProbe, vlan: Vlan) -> bytes:
    """Make an LLDP frame, which every trunk sends to the daemon. Its padding also ends its list of fields."""
    payload = _LLDP + b"mtu %08x %08x" % (probe.search, probe.attempt)
    return encode_frame(Frame(NEAREST_BRIDGE, MTU_PROBE_MAC, vlan, ETH_LLDP, payload.ljust(probe.size, b"\0")))


def decode_probe(frame: Frame) -> MtuProbe | None:
    """Read a probe. Its size is what has arrived, so one that was cut short proves no more than that."""
    text = _TEXT.match(frame.payload, len(_LLDP))
    return MtuProbe(int(text[1], 16), int(text[2], 16), len(frame.payload)) if text else None


class Search:
    """Owns one measurement of one link: the largest size that has reached each end, and the attempt that is out."""

    def __init__(self, number: int, ends: tuple[SwitchId, SwitchId], needed: int, last_found: int | None) -> None:
        """`last_found` is what an earlier search found. It is tried first."""
        self.number = number
        self.needed = needed
        self.is_waiting = False  # for the markers of an attempt
        self._largest = dict.fromkeys(ends, MARKER_SIZE)
        self._markers: set[SwitchId] = set()
        self._attempt = 0
        self._misses: list[int] = []  # for each attempt, the size just above `passed` if that was tried and lost
        self._sizes = {needed}
        if last_found is not None and last_found < needed:
            self._sizes |= {last_found, last_found + 1}

    @property
    def passed(self) -> int:
        """The largest size that has passed both ways."""
        return min(self.needed, *self._largest.values())

    @property
    def is_done(self) -> bool:
        return self.passed == self.needed or self._misses.count(self.passed + 1) >= _MISSES

    def next_attempt(self) -> list[MtuProbe]:
        """Return the probes to send from each end, in order."""
        self._attempt += 1
        self._markers.clear()
        self.is_waiting = True
        return [MtuProbe(self.number, self._attempt, size) for size in (*sorted(self._sizes), MARKER_SIZE)]

    def on_probe(self, end: SwitchId, probe: MtuProbe) -> None:
        """Take a probe of this search that has reached one end."""
        self._largest[end] = max(self._largest[end], probe.size)
        if probe.size == MARKER_SIZE and probe.attempt == self._attempt:
            self._markers.add(end)
        if self.is_waiting and self._markers == self._largest.keys():
            self.is_waiting = False
            self._narrow_down()

    def _narrow_down(self) -> None:
        """Choose the next sizes, up to the least that was lost. The needed size is tried again, in case of chance."""
        next_up = self.passed + 1
        if next_up in self._sizes:
            self._misses.append(next_up)
        least_lost = min((size for size in self._sizes if size >= next_up), default=self.needed)
        step = max(1, ceil((least_lost - next_up) / _SIZES_AT_ONCE))
        self._sizes = {self.needed, least_lost, *range(next_up, least_lost, step)}

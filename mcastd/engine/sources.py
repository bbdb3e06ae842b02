"""Where each stream enters the fabric.

A stream has one entry point. The same stream offered anywhere else is a rival, and is dropped in its switch
while the entry point's packet counter is watched. If the counter stands still for a second, the rival takes
over. If it moves, the rival is released after a second, and its next packet starts the watch again.
"""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TypeAlias

from mcastd.model.addresses import Address
from mcastd.model.deadlines import Deadlines
from mcastd.model.ports import Port, SwitchId
from mcastd.model.streams import EntryPoint, Stream

MAX_SOURCES_PER_GROUP = 1024  # from one port. One join touches every stream of its group
_MAX_RIVALS = 8
_STILL_TIME = 1.0
_READ_INTERVAL = 0.25
_GIVE_UP_TIME = 3.0  # the root doesn't answer


@dataclass(slots=True)
class Learnt:
    stream: Stream
    entry: EntryPoint


@dataclass(slots=True)
class Forgotten:
    stream: Stream


@dataclass(slots=True)
class RivalsChanged:
    stream: Stream
    rivals: list[EntryPoint]


@dataclass(slots=True)
class ReadCounter:
    stream: Stream
    entry: EntryPoint


@dataclass(slots=True)
class Refused:
    stream: Stream
    entry: EntryPoint
    reason: str


Effect: TypeAlias = Learnt | Forgotten | RivalsChanged | ReadCounter | Refused


@dataclass(slots=True)
class _Watch:
    started: float
    rivals: list[EntryPoint] = field(default_factory=list)
    packets: int | None = None
    still_since: float = 0.0


class Sources:
    def __init__(self, most: int, most_on: Callable[[Port], int]) -> None:
        self._most = most
        self._most_on = most_on
        self.entries: dict[Stream, EntryPoint] = {}
        self._per_port: Counter[Port] = Counter()
        self._per_switch: Counter[SwitchId] = Counter()
        self._per_group: Counter[tuple[Port, Address]] = Counter()
        self._watches: dict[Stream, _Watch] = {}
        self._readings: Deadlines[Stream] = Deadlines()

    def count(self, port: Port) -> int:
        return self._per_port[port]

    def is_root(self, switch: SwitchId) -> bool:
        return self._per_switch[switch] > 0

    def on_packet(self, stream: Stream, entry: EntryPoint, now: float) -> list[Effect]:
        """A packet of `stream` matched no entry in its switch."""
        known = self.entries.get(stream)
        if known is None:
            return self._learn(stream, entry)
        if known == entry:
            return []
        watch = self._watches.get(stream)
        if watch is None:
            watch = self._watches[stream] = _Watch(now)
            self._readings.set(stream, now)
        if entry in watch.rivals or len(watch.rivals) >= _MAX_RIVALS:
            return []
        watch.rivals.append(entry)
        return [RivalsChanged(stream, list(watch.rivals))]

    def on_counter(self, stream: Stream, entry: EntryPoint, packets: int, now: float) -> list[Effect]:
        watch = self._watches.get(stream)
        if watch is None or self.entries[stream] != entry:
            return []
        if packets != watch.packets:
            watch.packets, watch.still_since = packets, now
            return self._end_watch(stream) if now - watch.started >= _STILL_TIME else []
        if now - watch.still_since < _STILL_TIME or not watch.rivals:
            return []
        return self.forget(stream) + self._learn(stream, watch.rivals[0])

    def forget(self, stream: Stream) -> list[Effect]:
        port = self.entries.pop(stream).port
        self._per_port[port] -= 1
        self._per_switch[port.switch] -= 1
        self._per_group[port, stream.group] -= 1
        if not self._per_group[port, stream.group]:
            del self._per_group[port, stream.group]
        return [*self._end_watch(stream), Forgotten(stream)]

    def forget_port(self, port: Port) -> list[Effect]:
        """The port went down or became a trunk, so nothing enters there."""
        effects: list[Effect] = []
        for stream, watch in self._watches.items():
            if any(rival.port == port for rival in watch.rivals):
                watch.rivals = [rival for rival in watch.rivals if rival.port != port]
                effects.append(RivalsChanged(stream, list(watch.rivals)))
        if self._per_port[port]:
            for stream in [stream for stream, entry in self.entries.items() if entry.port == port]:
                effects += self.forget(stream)
        del self._per_port[port]
        return effects

    def on_timer(self, now: float) -> list[Effect]:
        effects: list[Effect] = []
        for stream in self._readings.pop_due(now):
            if now - self._watches[stream].started >= _GIVE_UP_TIME:
                effects += self._end_watch(stream)
            else:
                self._readings.set(stream, now + _READ_INTERVAL)
                effects.append(ReadCounter(stream, self.entries[stream]))
        return effects

    def next_deadline(self) -> float | None:
        return self._readings.next()

    def _learn(self, stream: Stream, entry: EntryPoint) -> list[Effect]:
        if self._per_port[entry.port] >= self._most_on(entry.port):
            return [Refused(stream, entry, "too many streams on one port")]
        if self._per_group[entry.port, stream.group] >= MAX_SOURCES_PER_GROUP:
            return [Refused(stream, entry, "too many sources of one group on one port")]
        if len(self.entries) >= self._most:
            return [Refused(stream, entry, "too many streams in all")]
        self.entries[stream] = entry
        self._per_port[entry.port] += 1
        self._per_switch[entry.port.switch] += 1
        self._per_group[entry.port, stream.group] += 1
        return [Learnt(stream, entry)]

    def _end_watch(self, stream: Stream) -> list[Effect]:
        self._readings.cancel(stream)
        return [RivalsChanged(stream, [])] if self._watches.pop(stream, None) else []

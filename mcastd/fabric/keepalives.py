"""Keepalives, which watch the sound links of a large fabric at a small share of the cost of probes.

A keepalive is a probe that names a switch, but no port. So one signed frame serves many trunks. The switch at the
other end of each bounces it, which tests both directions, and the answers come back together. Their connection
knows them by their bytes.

An answer proves nothing to discovery: it neither makes a link, nor says where a cable leads. It only lets the link's
own probes stay rare. One that is missing counts as a lost probe from each end.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from mcastd.model.deadlines import Deadlines, next_shared_beat
from mcastd.model.ports import Port, SwitchId
from mcastd.model.topology import Link

_PORTS_IN_A_BATCH = 64


class SendKeepalive(NamedTuple):
    """Asks for a keepalive on some ports. Each one on which it comes back must be removed from `unanswered`."""

    switch: SwitchId
    block: int  # tells the keepalives of one switch apart
    unanswered: set[int]


class _BatchId(NamedTuple):
    switch: SwitchId
    block: int  # of port numbers


@dataclass(slots=True)
class _Batch:
    """The trunks of one switch that send a keepalive together."""

    links: dict[int, Link] = field(default_factory=dict)  # by the port's number
    unanswered: set[int] = field(default_factory=set)


class Keepalives:
    """Owns the links that are watched, and which of them have yet to return their latest keepalive."""

    def __init__(self, interval: float) -> None:
        self._interval = interval
        self._batches: dict[_BatchId, _Batch] = {}
        self._batch_of: dict[Port, _Batch] = {}
        self._timers: Deadlines[_BatchId] = Deadlines()

    def next_deadline(self) -> float | None:
        return self._timers.next()

    def set_interval(self, interval: float, now: float) -> None:
        self._interval = interval
        for batch_id in self._batches:
            self._timers.bring_forward(batch_id, now + interval)

    def watch(self, link: Link, now: float) -> None:
        port = _sending_end(link)
        batch_id = _BatchId(port.switch, port.number // _PORTS_IN_A_BATCH)
        if batch_id not in self._batches:
            self._batches[batch_id] = _Batch()
            self._timers.set(batch_id, next_shared_beat(now, self._interval, batch_id))
        batch = self._batch_of[port] = self._batches[batch_id]
        batch.links[port.number] = link

    def stop_watching(self, link: Link) -> bool:
        """Return whether the link was being watched."""
        port = _sending_end(link)
        batch = self._batch_of.pop(port, None)
        if batch:
            del batch.links[port.number]
            batch.unanswered.discard(port.number)
        return batch is not None

    def on_timer(self, now: float) -> Iterator[Link | SendKeepalive]:
        """Yield the links of one batch that have not answered, which are watched no longer, and its next keepalive."""
        for batch_id in self._timers.pop_due(now, limit=1):
            batch = self._batches[batch_id]
            for link in [batch.links[number] for number in sorted(batch.unanswered)]:
                self.stop_watching(link)
                yield link
            if not batch.links:
                del self._batches[batch_id]
                continue
            batch.unanswered = set(batch.links)
            least_wait = self._interval / 4  # after a stall, the next beat may be too soon for the answers
            self._timers.set(batch_id, next_shared_beat(now + least_wait, self._interval, batch_id))
            yield SendKeepalive(batch_id.switch, batch_id.block, batch.unanswered)


def _sending_end(link: Link) -> Port:
    """Return the end with the higher number. That tends to be on the larger switch, which makes for large batches."""
    return max(link.ends(), key=lambda port: (port.number, port.switch))

"""Numbered packets: sending them at a steady rate, and judging what a host's socket received."""

import asyncio
import itertools
import socket
import struct
import threading
import time
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from typing import NamedTuple

from mcastd.lab.processes import until

UDP_PORT = 5004
TTL = 7
_PAYLOAD = struct.Struct("!4sII")  # a mark, the sender's ID, the packet's number
_MARK = b"mclb"
MAX_SECONDS = 3600

# From Linux's headers; Python's socket module lacks them.
_SO_RCVBUFFORCE = 33
_SO_TIMESTAMPNS = 35

_sender_ids = itertools.count(1)


class Arrival(NamedTuple):
    time: float  # by the kernel's clock, in Unix time
    data: bytes


class Capture:
    """Everything that one socket receives."""

    def __init__(self, receiver: socket.socket, keep: Callable[[Arrival], None]) -> None:
        self.socket = receiver
        self._keep = keep
        receiver.setblocking(False)
        receiver.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMPNS, 1)
        for option in (socket.SO_RCVBUF, _SO_RCVBUFFORCE):
            with suppress(PermissionError):
                receiver.setsockopt(socket.SOL_SOCKET, option, 1 << 23)
        asyncio.get_running_loop().add_reader(receiver, self._read)

    def stop_reading(self) -> None:
        asyncio.get_running_loop().remove_reader(self.socket)

    def close(self) -> None:
        if self.socket.fileno() >= 0:
            self.stop_reading()
            self._read()
            self.socket.close()

    def _read(self) -> None:
        with suppress(OSError):  # nothing more to read, or the interface went down
            while True:
                data, control, _, _ = self.socket.recvmsg(65536, 64)
                seconds, nanoseconds = struct.unpack("ll", control[0][2])
                self._keep(Arrival(seconds + nanoseconds / 1e9, data))


class Sender:
    def __init__(self, sender: socket.socket, group: str) -> None:
        self.id = next(_sender_ids)
        self.sent = 0
        self.size = 0  # of each datagram's payload, if that is more than it needs
        self._socket = sender
        self._group = group

    def send_one(self) -> None:
        with suppress(OSError):  # the host's own link is down; the packet counts as lost
            self._socket.sendto(_PAYLOAD.pack(_MARK, self.id, self.sent).ljust(self.size), (self._group, UDP_PORT))
        self.sent += 1

    async def sends(self, count: int) -> None:
        """Wait until `count` more packets have left."""
        goal = self.sent + count
        await until(lambda: self.sent >= goal, f"{count} more packets are sent")


@asynccontextmanager
async def sending_in_turn(senders: list[Sender], rate: float) -> AsyncIterator[None]:
    """A thread sends `rate` packets a second in all, for as long as the block lasts, and at most for an hour."""
    stop = threading.Event()

    def run() -> None:
        due = time.monotonic()
        end = due + MAX_SECONDS
        for sender in itertools.cycle(senders):
            if due >= end or stop.wait(max(0, due - time.monotonic())):
                return
            sender.send_one()
            due = max(due + 1 / rate, time.monotonic() - 0.005)  # after a stall, don't catch up in a burst

    thread = threading.Thread(target=run, daemon=True)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


def read_payload(data: bytes) -> tuple[int, int] | None:
    """The sender's ID and the number at the end of a datagram or a frame."""
    start = data.rfind(_MARK)
    return _PAYLOAD.unpack_from(data, start)[1:] if 0 <= start <= len(data) - _PAYLOAD.size else None


class Outage(NamedTuple):
    lost: int
    seconds: float  # between the arrivals on either side of a loss; 0 if nothing was lost


class Viewer:
    """A socket that has joined a group."""

    def __init__(self, receiver: socket.socket) -> None:
        self.duplicates = 0
        self._arrivals: dict[int, dict[int, float]] = {}
        self._capture = Capture(receiver, self._keep)
        self.socket = receiver
        self.holders: list[socket.socket] = []  # other sockets that have joined on its behalf

    def leave(self) -> None:
        self._capture.close()
        for holder in self.holders:
            holder.close()

    def stop_counting(self) -> None:
        """Stay joined, and let the socket overflow."""
        self._capture.stop_reading()

    def arrivals(self, sender: Sender) -> dict[int, float]:
        """When each of the sender's packets arrived, by number."""
        return self._arrivals.setdefault(sender.id, {})

    async def receives(self, sender: Sender, count: int = 20, timeout: float = 20) -> None:
        """Wait for `count` packets that have yet to be sent."""
        first, arrivals = sender.sent + 1, self.arrivals(sender)

        def enough() -> bool:
            latest = list(itertools.islice(reversed(arrivals), count))
            return len(latest) == count and min(latest) >= first

        await until(enough, f"a viewer receives {count} packets", timeout)

    def outage(self, sender: Sender, since: int = 0) -> Outage:
        """What is missing between the first and the last packet that arrived, from number `since` on."""
        arrivals = self.arrivals(sender)
        gaps = [(a, b) for a, b in itertools.pairwise(sorted(arrivals)) if b - a > 1 and b > since]
        return Outage(sum(b - a - 1 for a, b in gaps), sum(arrivals[b] - arrivals[a] for a, b in gaps))

    def _keep(self, arrival: Arrival) -> None:
        if payload := read_payload(arrival.data):
            arrivals = self._arrivals.setdefault(payload[0], {})
            self.duplicates += payload[1] in arrivals
            arrivals.setdefault(payload[1], arrival.time)

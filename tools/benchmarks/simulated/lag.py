"""The lag of a controller's event loop, seen from outside: the round trips of OpenFlow echo requests.

They come from one more switch, with no ports, in a process of its own, so that the busy fabric doesn't add to them.
Each leaves on time whether or not the last was answered, so a stall counts for as long as it lasts.
"""

import asyncio
import struct
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import pairwise
from random import Random
from tempfile import NamedTemporaryFile
from time import monotonic
from typing import NamedTuple

import uvloop

from mcastd.lab.processes import until
from tools.benchmarks.simulated.switch import ECHO_REQUEST, Switch

_DPID = 0xFFFF
_MEAN_GAP = 0.01
_TIMEOUT = 300
_SAMPLE = struct.Struct("dd")


class Lag(NamedTuple):
    median: float
    p99: float
    most: float
    samples: int

    def __str__(self) -> str:
        median, p99, most = (1000 * seconds for seconds in self[:3])
        return f"lag median {median:.1f} ms, p99 {p99:.1f} ms, most {most:.0f} ms, of {self.samples:,} echoes"


class LagMeter:
    def __init__(self, path: str) -> None:
        self._path = path

    def between(self, start: float, end: float) -> Lag:
        """Of the echoes that were sent in that time. Every process has the same monotonic clock."""
        times = sorted(back - sent for sent, back in self._echoes() if start <= sent <= end)
        return Lag(times[len(times) // 2], times[len(times) * 99 // 100], times[-1], len(times))

    async def longest_turn(self, start: float, end: float) -> float:
        """Return the most that a turn of the loop can have taken in that time.

        A turn may begin as soon as one echo is answered, so each answer is timed from when the echo before it left.
        That also counts a stall whose echoes were lost with their connection.
        """
        await self.answers_after(end)
        return max(
            back - earlier_sent
            for (earlier_sent, _), (sent, back) in pairwise(self._echoes())
            if sent >= start and earlier_sent <= end
        )

    async def answers_after(self, time: float) -> None:
        """Wait for the answer to an echo that left after `time`."""
        await until(lambda: any(sent > time for sent, _ in self._echoes()), "an echo is answered", _TIMEOUT)

    def _echoes(self) -> list[tuple[float, float]]:
        """Return when each answered echo left, and when it came back."""
        with open(self._path, "rb") as file:
            return list(_SAMPLE.iter_unpack(file.read()))


@contextmanager
def lag_meter(port: int, mean_gap: float = _MEAN_GAP) -> Iterator[LagMeter]:
    with NamedTemporaryFile() as file:
        process = subprocess.Popen([sys.executable, "-m", __name__, str(port), str(mean_gap)], stdout=file)
        try:
            yield LagMeter(file.name)
        finally:
            process.kill()
            process.wait()


async def _send_echoes(port: int, mean_gap: float) -> None:
    switch, chance = Switch(_DPID), Random(0)
    with open(sys.stdout.fileno(), "wb", buffering=0) as out:

        def record(sent: bytes) -> None:
            out.write(sent + struct.pack("d", monotonic()))

        switch.on_echo = record
        connection = asyncio.create_task(switch.stay_connected(port))
        while not connection.done():
            await asyncio.sleep(chance.uniform(0, 2 * mean_gap))
            switch.send(ECHO_REQUEST, struct.pack("d", monotonic()))


if __name__ == "__main__":
    uvloop.run(_send_echoes(int(sys.argv[1]), float(sys.argv[2])))

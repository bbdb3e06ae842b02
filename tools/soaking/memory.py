"""Whether one daemon's memory stays flat."""

import re
from contextlib import suppress
from pathlib import Path
from statistics import median
from typing import NamedTuple

_MOST_GROWTH = 1024  # kB


class Trend(NamedTuple):
    """In kB."""

    before: float
    after: float

    @property
    def is_flat(self) -> bool:
        return self.after - self.before <= _MOST_GROWTH


def footprint(pid: int) -> int:
    """The kB that a process and its workers have allocated. Pages of files come and go with the machine's load."""
    process = Path("/proc", str(pid))
    total = sum(map(int, re.findall(r"(?:RssAnon|VmSwap):\s*(\d+)", (process / "status").read_text())))
    for child in (process / "task" / str(pid) / "children").read_text().split():
        with suppress(FileNotFoundError, ProcessLookupError):
            total += footprint(int(child))
    return total


def trend(samples: list[int]) -> Trend:
    """From the second quarter of the samples to the last. In the first, the daemon is still filling its caches."""
    quarter = len(samples) // 4
    return Trend(median(samples[quarter : 2 * quarter]), median(samples[-quarter:]))

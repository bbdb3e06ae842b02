"""When to look for cycles, in place of Python's own schedule. Nearly all objects are freed by their reference counts.

A full collection stalls the loop for over a second at 10,000 streams. So one is made only when the part of the heap
that entries don't account for has doubled. Young objects are looked at between turns, unless there are very many: those
of a burst are trees and entries that will stay, and looking at them would take a fifth of its time.
"""

import asyncio
import gc
import sys
from collections.abc import Callable

_FEW_OBJECTS = 500
_BURST_OBJECTS = 8000
_BLOCKS_AN_ENTRY = 20  # with its share of the trees, members and ports
_LEAST_GROWTH = 50_000
_INTERVAL = 0.25
_LEAST_WAITS = 4  # intervals between two counts of the heap
_ENTRIES_A_WAIT = 2500  # counting the heap's blocks takes 20 ms at 10,000 streams, so a large one is counted seldom


async def collect_on_growth(count_entries: Callable[[], int]) -> None:
    """Run the garbage collector by this schedule until cancelled. `count_entries` counts the switches' entries."""
    gc.disable()
    gc.freeze()
    at_start = sys.getallocatedblocks()
    live = 0  # the fewest unexplained blocks since the last full collection

    def unexplained() -> int:
        return max(0, sys.getallocatedblocks() - at_start - _BLOCKS_AN_ENTRY * count_entries())

    try:
        while True:
            waits = 0
            while waits < _LEAST_WAITS + count_entries() // _ENTRIES_A_WAIT:
                waits += 1
                await asyncio.sleep(_INTERVAL)
                young, _, _ = gc.get_count()
                if young > _BURST_OBJECTS:
                    gc.freeze()
                elif young > _FEW_OBJECTS:
                    gc.collect(1)
            present = unexplained()
            if present > 2 * live + _LEAST_GROWTH:
                gc.unfreeze()
                gc.collect()
                live = unexplained()
            else:
                live = min(live, present)
    finally:
        gc.unfreeze()
        gc.enable()

"""When to look for cycles, in place of Python's own schedule. Nearly all objects are freed by their reference counts.

A full collection stalls the loop for over a second at 10,000 streams. So one is made only when the part of the heap
that entries don't account for has doubled. Young objects are looked at between turns, unless there are very many: those
of a burst are trees and entries that will stay, and looking at them would take a fifth of its time.
"""

import asyncio
import gc
import sys
from collections.abc import Callable

_FEW_OBJECTS, _BURST_OBJECTS = 500, 8000
_BLOCKS_AN_ENTRY = 20  # with its share of the trees, members and ports
_LEAST_GROWTH = 50_000
_INTERVAL = 0.25
_ENTRIES_A_WAIT = 2500  # counting the heap's blocks takes 20 ms at 10,000 streams, so a large one is counted seldom


async def collect_on_growth(count_entries: Callable[[], int]) -> None:
    gc.disable()
    gc.freeze()
    fixed, live = sys.getallocatedblocks(), 0

    def unexplained() -> int:
        return max(0, sys.getallocatedblocks() - fixed - _BLOCKS_AN_ENTRY * count_entries())

    try:
        while True:
            waits = 0
            while (waits := waits + 1) <= 4 + count_entries() // _ENTRIES_A_WAIT:
                await asyncio.sleep(_INTERVAL)
                if (young := gc.get_count()[0]) > _BURST_OBJECTS:
                    gc.freeze()
                elif young > _FEW_OBJECTS:
                    gc.collect(1)
            if (present := unexplained()) > 2 * live + _LEAST_GROWTH:
                gc.unfreeze()
                gc.collect()
                live = unexplained()
            else:
                live = min(live, present)
    finally:
        gc.unfreeze()
        gc.enable()

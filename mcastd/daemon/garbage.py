"""When to look for cycles among old objects.

A full collection stalls the loop for a time in proportion to the heap: over a second at 10,000 streams. Python would
make one whenever enough objects have grown old. Nearly all of the daemon's are freed by their reference counts, so it
makes one only when the part of the heap that its entries don't account for has doubled.
"""

import asyncio
import gc
import sys
from collections.abc import Callable

_YOUNG_OBJECTS = 4000
_NEVER = 2**31 - 1
_BLOCKS_AN_ENTRY = 20  # with its share of the trees, members and ports
_LEAST_GROWTH = 50_000
_INTERVAL = 1.0


async def collect_on_growth(count_entries: Callable[[], int]) -> None:
    thresholds = gc.get_threshold()
    gc.freeze()  # the imported modules
    gc.set_threshold(_YOUNG_OBJECTS, 1, _NEVER)
    fixed, live = sys.getallocatedblocks(), 0

    def unexplained() -> int:
        return max(0, sys.getallocatedblocks() - fixed - _BLOCKS_AN_ENTRY * count_entries())

    try:
        while True:
            await asyncio.sleep(_INTERVAL)
            if (present := unexplained()) > 2 * live + _LEAST_GROWTH:
                gc.collect()
                live = unexplained()
            else:
                live = min(live, present)
    finally:
        gc.set_threshold(*thresholds)

"""When to look for cycles, in place of Python's own schedule. Nearly all objects are freed by their reference counts.

A full collection stalls the loop for 0.1 s when the daemon is empty, and for over a second at 10,000 streams. So one is
made only when the heap, less what entries account for, has doubled. Young objects are looked at between turns, unless
there are very many: those of a burst are trees and entries that will stay, and looking at them would take a fifth of
its time.
"""

import asyncio
import gc
import sys
from collections.abc import Callable
from time import monotonic

_FEW_OBJECTS = 500
_BURST_OBJECTS = 8000
_BLOCKS_AN_ENTRY = 20  # with its share of the trees, members and ports
_INTERVAL = 0.25
_LONGEST_BURST = 120.0
_LEAST_WAITS = 4  # intervals between two counts of the heap
_ENTRIES_A_WAIT = 2500  # counting the heap's blocks takes 20 ms at 10,000 streams, so a large one is counted seldom


async def collect_on_growth(count_entries: Callable[[], int], is_standby: Callable[[], bool]) -> None:
    """Run the garbage collector by this schedule until cancelled. `count_entries` counts the switches' entries.

    Entries are removed before the objects behind them are, so the highest count stands. A standby has no entries, and
    delays nobody while it frees those that it had as the leader.
    """
    gc.disable()
    gc.freeze()
    most_entries = 0
    baseline = sys.getallocatedblocks()

    def unexplained() -> int:
        return sys.getallocatedblocks() - _BLOCKS_AN_ENTRY * most_entries

    try:
        while True:
            waits = 0
            give_up = monotonic() + _LONGEST_BURST
            while waits < _LEAST_WAITS + most_entries // _ENTRIES_A_WAIT:
                waits += 1
                await asyncio.sleep(_INTERVAL)
                if _collect_young() and monotonic() < give_up:
                    waits = 0  # a burst's objects come before the entries that account for them
                most_entries = 0 if is_standby() else max(most_entries, count_entries())
            if unexplained() > 2 * baseline:
                gc.unfreeze()
                gc.collect()
                baseline = max(baseline, unexplained())
    finally:
        gc.enable()  # what is frozen stays so, or looking at it would delay the stop, and a standby's takeover


def _collect_young() -> bool:
    """Collect or freeze the young objects. Return whether they were those of a burst."""
    young = len(gc.get_objects(generation=0))  # gc.get_count() falls by each old object that is freed
    if young > _BURST_OBJECTS:
        gc.freeze()
    elif young > _FEW_OBJECTS:
        gc.collect(1)
    return young > _BURST_OBJECTS

import asyncio
import gc
import sys
import weakref
from types import SimpleNamespace

import pytest

from mcastd.daemon import garbage

MANY = 1_000_000


class Cycle:
    def __init__(self):
        self.itself = self


async def is_an_old_cycle_collected(monkeypatch, heaps, entries, standby=False):
    """Make cycles that take `heaps` times the present heap. `entries` gives the count before and after that."""
    monkeypatch.setattr(garbage, "_INTERVAL", 0)
    now = SimpleNamespace(entries=entries[0], standby=False)
    blocks = sys.getallocatedblocks()
    task = asyncio.create_task(garbage.collect_on_growth(lambda: now.entries, lambda: now.standby))
    await turns(2)
    cycles = [Cycle()]
    while sys.getallocatedblocks() < (1 + heaps) * blocks:
        cycles += [Cycle() for _ in range(50_000)]
    oldest = weakref.ref(cycles[0])
    del cycles
    assert oldest()
    now.entries, now.standby = entries[1], standby
    await turns(1000)
    gone = oldest() is None
    task.cancel()
    await asyncio.wait([task])
    gc.unfreeze()
    gc.collect()
    return gone


async def turns(count):
    for _ in range(count):
        await asyncio.sleep(0)


@pytest.mark.parametrize(
    ("heaps", "entries", "standby", "collected"),
    [
        pytest.param(1.2, (0, 0), False, True, id="the heap doubles"),
        pytest.param(0.3, (0, 0), False, False, id="a large config is read"),
        pytest.param(1.2, (0, MANY), False, False, id="entries account for it"),
        pytest.param(1.2, (MANY, 0), False, False, id="a sender with many streams goes down"),
        pytest.param(1.2, (MANY, 0), True, True, id="a leader steps down"),
    ],
)
async def test_old_cycles_are_collected_once_the_heap_outgrows_the_entries(
    monkeypatch, heaps, entries, standby, collected
):
    assert await is_an_old_cycle_collected(monkeypatch, heaps, entries, standby) == collected

import asyncio
import gc
import weakref

import pytest

from mcastd.daemon import garbage


class Cycle:
    def __init__(self):
        self.itself = self


@pytest.mark.parametrize(("entries", "collected"), [(0, True), (100_000, False)])
async def test_old_cycles_are_collected_once_the_heap_outgrows_the_entries(monkeypatch, entries, collected):
    monkeypatch.setattr(garbage, "_INTERVAL", 0)
    task = asyncio.create_task(garbage.collect_on_growth(lambda: entries))
    await asyncio.sleep(0)
    cycles = [Cycle() for _ in range(200_000)]
    oldest = weakref.ref(cycles[0])
    del cycles
    assert oldest()
    await asyncio.sleep(0.01)
    gone = oldest() is None
    task.cancel()
    await asyncio.wait([task])
    gc.unfreeze()
    assert gone == collected

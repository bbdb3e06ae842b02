"""Offering work as fast as the controller finishes it."""

import asyncio
from collections import deque
from collections.abc import Callable, Iterable
from typing import TypeVar

from mcastd.lab.processes import LabError
from tools.benchmarks.simulated.fabric import Fabric

T = TypeVar("T")

_PATIENCE = 30


async def offer(
    fabric: Fabric, items: Iterable[T], begin: Callable[[T], None], is_done: Callable[[T], bool], window: int
) -> None:
    """Keep `window` items under way until all are done. They are looked at in order, whenever flow-mods have come."""
    waiting, under_way, changed = deque(items), deque[T](), asyncio.Event()
    for switch in fabric.switches.values():
        switch.on_flow_mods = changed.set
    while waiting or under_way:
        while waiting and len(under_way) < window:
            under_way.append(waiting.popleft())
            begin(under_way[-1])
        changed.clear()
        try:
            async with asyncio.timeout(_PATIENCE):
                await changed.wait()
        except TimeoutError:
            raise LabError(f"no flow-mod for {_PATIENCE} s, with {len(waiting) + len(under_way)} items left") from None
        while under_way and is_done(under_way[0]):
            under_way.popleft()

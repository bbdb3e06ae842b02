"""How soon a root is told to fail over, while the daemon is otherwise idle, and while it lists its streams."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from pathlib import Path
from random import Random
from time import monotonic

from mcastd.forwarding.entries import Table
from tools.benchmarks.simulated.daemon import Daemon
from tools.benchmarks.simulated.fabric import Fabric, Stream

_CUTS = 9  # of each kind
_PATIENCE = 10


async def time_failovers(daemon: Daemon, fabric: Fabric, streams: list[Stream]) -> tuple[list[float], list[float]]:
    """The seconds from each port's report to the root's new entry: without a listing, and during one.

    Each cut is of another root's link, and is never mended.
    """
    times, chance = (list[float](), list[float]()), Random(0)
    for turn, stream in enumerate(list({stream.sender.switch: stream for stream in streams}.values())[: 2 * _CUTS]):
        await daemon.settles()
        async with AsyncExitStack() as stack:
            if turn % 2:
                await stack.enter_async_context(_listing(daemon.socket))
            await asyncio.sleep(chance.uniform(0.05, 0.3))
            times[turn % 2].append(await _cut_under(fabric, stream))
    return times


async def _cut_under(fabric: Fabric, stream: Stream) -> float:
    root, changed = stream.sender.switch, asyncio.Event()
    before = root.tables.find(Table.INGRESS, stream.ingress_match)
    port = stream.root_ports()[0]
    root.on_flow_mods, started = changed.set, monotonic()
    fabric.cut(root, port)
    async with asyncio.timeout(_PATIENCE):
        while root.tables.find(Table.INGRESS, stream.ingress_match) == before:
            await changed.wait()
            changed.clear()
    return monotonic() - started


@asynccontextmanager
async def _listing(socket: Path) -> AsyncIterator[None]:
    async def read_again_and_again() -> None:
        while True:
            reader, writer = await asyncio.open_unix_connection(socket)
            try:
                writer.write(b"GET /v1/streams HTTP/1.0\r\n\r\n")
                while await reader.read(1 << 16):
                    pass
            finally:
                writer.transport.abort()

    task = asyncio.create_task(read_again_and_again())
    try:
        yield
    finally:
        task.cancel()
        await asyncio.wait([task])

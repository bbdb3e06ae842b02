"""How the daemon carries out `whatif`, `drain` and other answers that take a while."""

import asyncio

import aiohttp

from mcastd.config.sections import Config
from mcastd.daemon import runtime
from tests.support.world import KEY


async def test_the_loop_runs_between_any_two_slices_however_many_are_under_way(tmp_path, monkeypatch):
    monkeypatch.setattr(runtime.Runtime, "_start_workers", lambda self: None)
    turn = 0
    turns = []

    async def count_turns():
        nonlocal turn
        while True:
            turn += 1
            await asyncio.sleep(0)

    def work(queries):
        for _ in range(5):
            turns.append(turn)
            yield 0

    counting = asyncio.create_task(count_turns())
    async with aiohttp.ClientSession() as session:
        daemon = runtime.Runtime(Config.model_validate({"state": {"dir": str(tmp_path)}}), None, KEY, session)
        await asyncio.gather(*(daemon.carry_out(work, slice_time=0) for _ in range(8)))
    counting.cancel()
    assert len(set(turns)) == 40

"""The order of a soak: rounds of upsets, each with its check, since a later kill would sweep away what one left."""

import asyncio
from collections.abc import Callable
from contextlib import AsyncExitStack
from math import ceil
from time import monotonic

from mcastd.lab.network import Network
from tools.soaking import memory
from tools.soaking.alarms import AlarmChecker
from tools.soaking.checks import check
from tools.soaking.scene import Scene
from tools.soaking.upsets import Upsets

_STEPS_A_SECOND = 8
_LONGEST_ROUND = 60


async def soak(net: Network, seconds: int, seed: int, say: Callable[[str], None]) -> list[str]:
    """Returns the faults. One daemon lives through the second half, so that its memory can be compared with itself."""
    scene, samples = Scene(net), list[int]()
    rounds = 2 * ceil(seconds / 2 / _LONGEST_ROUND)
    async with AsyncExitStack() as stack:
        stack.push_async_callback(scene.close)
        await scene.open()
        upsets = Upsets(scene, seed)
        alarms = AlarmChecker(scene)
        await upsets.populate()
        for number in range(1, rounds + 1):
            may_kill, start = number <= rounds // 2, monotonic()
            for step in range(seconds * _STEPS_A_SECOND // rounds):
                await asyncio.sleep(start + step / _STEPS_A_SECOND - monotonic())
                await upsets.step(may_kill)
                await alarms.look(ask_daemon=step % _STEPS_A_SECOND == 0)
                if not may_kill and scene.daemon_runs:
                    samples.append(memory.footprint(net.daemon.process.pid))
            await upsets.revive()
            paused = monotonic()
            if faults := alarms.false_alarms or await check(scene):
                return [f"round {number}: {fault}" for fault in faults]
            say(f"round {number} of {rounds}: all is right {monotonic() - paused:.1f} s after the last upset")
    say("true alarms: " + (", ".join(f"{count} {kind}" for kind, count in alarms.counts.most_common()) or "none"))
    say(", ".join(f"{count} {kind}" for kind, count in upsets.counts.most_common()))
    trend = memory.trend(samples)
    say(f"memory of the last daemon and its workers: {trend.before:.0f} kB, and then {trend.after:.0f} kB")
    return [] if trend.is_flat else [f"memory grew by {trend.after - trend.before:.0f} kB"]

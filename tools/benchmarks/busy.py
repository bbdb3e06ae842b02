"""Join time with the worker searching all the while, against that with the background search off."""

import asyncio
import sys
from statistics import fmean, median
from time import monotonic

import click

from mcastd.lab import shapes
from mcastd.lab.network import Network, open_lab
from tools.benchmarks.contenders import GROUP
from tools.benchmarks.latency import RATE, pause, timed_join, wait_for_dark
from tools.benchmarks.usage import children, cpu_seconds

_GROUPS = [f"239.2.0.{number}" for number in range(40)]
_COMMON = '[membership]\nlast_member_query_interval = "50ms"\n'
# mcastd's own search would finish at once on so small a fabric. This one always uses its whole budget.
_BUSY = '[[profile]]\ngroups = ["239.2.0.0/24"]\nrouting = "mcastd.sim.baselines.debroux:random_edge"'
_OFF = "[improve]\nenabled = false"


@click.command()
@click.option("--rounds", default=3, type=click.IntRange(1), show_default=True, help="The two take turns.")
@click.option("--trials", default=20, type=click.IntRange(1), show_default=True, help="Joins in a round.")
def busy(rounds: int, trials: int) -> None:
    """Time joins with the background search busy, and off. Exits with 1 if the worker was not kept busy."""
    runs = [[asyncio.run(_round(config, trials)) for config in (_BUSY, _OFF)] for _ in range(rounds)]
    on, off = (median(join for pair in runs for join in pair[side][0]) * 1000 for side in (0, 1))
    load = fmean(pair[0][1] for pair in runs)
    click.echo(f"median join: {on:.2f} ms with the worker at {load:.0%} of a core, {off:.2f} ms with it off")
    click.echo(f"ratio: {on / off:.2f}")
    sys.exit(0 if load > 0.5 else 1)


async def _round(config: str, trials: int) -> tuple[list[float], float]:
    async with open_lab() as net:
        await net.start(shapes.ring(6), config=_COMMON + config)
        wire, joins = await net.hosts["h4"].tap(), []
        await net.hosts["h2"].join_all(_GROUPS)
        for sender in await net.hosts["h1"].senders(_GROUPS):
            sender.send_one()
        churn = asyncio.create_task(_churn(net))
        async with net.hosts["h1"].sending(GROUP, RATE) as stream:
            started, used = monotonic(), _worker_seconds(net)
            for _ in range(trials):
                await wait_for_dark(stream, wire)
                await pause()
                viewer, seconds = await timed_join(net, stream, wire)
                viewer.leave()
                joins.append(seconds)
            churn.cancel()
            return joins, (_worker_seconds(net) - used) / (monotonic() - started)


async def _churn(net: Network) -> None:
    """In both cases, a second viewer keeps joining and leaving forty other streams."""
    while True:
        viewer = await net.hosts["h3"].join_all(_GROUPS)
        await asyncio.sleep(0.7)
        viewer.leave()
        await asyncio.sleep(0.7)


def _worker_seconds(net: Network) -> float:
    return sum(map(cpu_seconds, children(net.daemon.process.pid)))

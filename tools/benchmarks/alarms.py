"""On real OVS: how soon a lossy link is named, and whether a busy, healthy fabric raises any alarm."""

import asyncio
import random
import sys
from contextlib import AsyncExitStack
from statistics import median
from time import monotonic

import click

from mcastd.lab import shapes
from mcastd.lab.network import Network, open_lab
from mcastd.lab.processes import until
from mcastd.lab.traffic import Viewer, sending_in_turn

_GROUP = "239.1.1.1"
_TWO_WAYS = shapes.from_links((1, 2), (2, 4), (1, 3), (3, 4))
_RATE = 500
_LIMITS = {0.04: 15, 0.02: 60}  # the seconds in which each loss must be named
_RATE_OF_EACH = 5  # of the many streams, which is just enough to be steady
_CHANGES_A_SECOND = 20
_ZAPPING = 100  # viewers at a time


@click.command()
@click.option("--runs", default=3, type=click.IntRange(1), show_default=True, help="For each share of loss.")
@click.option("--streams", default=1000, type=click.IntRange(6, 4000), show_default=True)
@click.option("--seconds", default=120, type=click.IntRange(10, 3000), show_default=True, help="Of churn.")
@click.option("--only", type=click.Choice(["loss", "churn"]))
def alarms(runs: int, streams: int, seconds: int, only: str | None) -> None:
    """Exits with 1 unless 4% is named in 15 s and 2% in 60 s, nothing more is then lost, and no alarm is false."""
    met = True
    for share, limit in _LIMITS.items() if only != "churn" else ():
        times, losses = zip(*(asyncio.run(_time_loss(share)) for _ in range(runs)), strict=True)
        click.echo(
            f"{share:.0%} lost: named after {median(times):.1f} s, most {max(times):.1f} s; then {sum(losses)} lost"
        )
        met &= max(times) < limit and not any(losses)
    if only != "loss":
        raised = asyncio.run(_churn(streams, seconds))
        click.echo("\n".join([f"{streams:,} streams under churn for {seconds} s: {len(raised)} alarms", *raised[:10]]))
        met &= not raised
    sys.exit(0 if met else 1)


async def _time_loss(share: float) -> tuple[float, int]:
    """Return the seconds until the alarm, and the packets that were lost from a second after it."""
    async with open_lab() as net:
        await net.start(_TWO_WAYS)
        viewer = await net.hosts["h4"].join(_GROUP)
        async with net.hosts["h1"].sending(_GROUP, _RATE) as sender:
            await viewer.receives(sender, random.randint(3 * _RATE, 5 * _RATE))
            (stream,) = await net.daemon.get("streams")
            await net.lose(stream["trees"][0]["ports"][1], share)
            began = monotonic()
            await until(lambda: net.daemon.get("alarms"), "an alarm is raised", timeout=180)
            seconds = monotonic() - began
            since = sender.sent + _RATE
            await viewer.receives(sender, 10 * _RATE)
        return seconds, viewer.outage(sender, since).lost


async def _churn(count: int, seconds: int) -> list[str]:
    """Return the alarms that were raised. Each stream has a steady viewer, and others come and go."""
    async with open_lab() as net, AsyncExitStack() as stack:
        await net.start(shapes.mesh(6))
        hosts = list(net.hosts.values())
        groups = [f"239.1.{number >> 8}.{number & 255}" for number in range(count)]
        senders = [sender for at, host in enumerate(hosts) for sender in await host.senders(groups[at :: len(hosts)])]
        await stack.enter_async_context(sending_in_turn(senders, _RATE_OF_EACH * count))
        await net.daemon.settles(streams=count)
        for at, host in enumerate(hosts):
            (await host.join_all(groups[(at + 3) % len(hosts) :: len(hosts)])).stop_counting()
        await _zap(net, groups, seconds)
        events = await net.daemon.get("events")
        return [f"{event['alarm']}: {event['message']}" for event in events if event["kind"] == "alarm-raised"]


async def _zap(net: Network, groups: list[str], seconds: int) -> None:
    chance = random.Random(0)
    viewers: list[Viewer] = []
    began = monotonic()
    for step in range(seconds * _CHANGES_A_SECOND):
        await asyncio.sleep(began + step / _CHANGES_A_SECOND - monotonic())
        viewers.append(await chance.choice(list(net.hosts.values())).join(chance.choice(groups)))
        if len(viewers) > _ZAPPING:
            viewers.pop(chance.randrange(len(viewers))).leave()

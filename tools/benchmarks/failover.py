"""The outage of many streams at once on real OVS, beside the same detour with entries that were written by hand."""

import asyncio
import sys
from collections import defaultdict
from statistics import quantiles
from typing import NamedTuple

import click

from mcastd.lab.processes import until
from mcastd.lab.traffic import Sender, Viewer, sending_in_turn
from mcastd.lab.versions import CURRENT, Version
from tools.benchmarks.latency import RATE, pause
from tools.benchmarks.released import daemon_name, in_turn, released_option, versions_to_measure
from tools.benchmarks.rings import Ring, install_by_hand, open_ring


class _Contender(NamedTuple):
    name: str
    version: Version | None  # None has no controller
    control_delay: float = 0


@click.command()
@click.option("--streams", multiple=True, type=click.IntRange(1, 4096), default=(1, 1000), show_default=True)
@click.option("--rounds", default=3, type=click.IntRange(1), show_default=True, help="The contenders take turns.")
@click.option("--cuts", default=7, type=click.IntRange(2), show_default=True, help="In a round.")
@click.option("--apart", is_flag=True, help="Run one ovs-vswitchd for each switch.")
@click.option("--control-delay", default=0.0, help="Also measure with this many ms each way on the control channel.")
@released_option
def failover(
    streams: tuple[int, ...], rounds: int, cuts: int, apart: bool, control_delay: float, released: bool
) -> None:
    """Cut the middle link of three. Exits with 1 on a duplicate."""
    versions = versions_to_measure(released)
    contenders = [_Contender(daemon_name(version), version) for version in versions]
    if control_delay:
        contenders += [
            _Contender(f"{name}, {control_delay:g} ms", version, control_delay) for name, version, _ in contenders
        ]
    contenders.append(_Contender("by hand", None))
    click.echo(f"{'streams':>7}  {'outage, ms':24}{'lower':>8}{'median':>8}{'upper':>8}{'mcastd / this':>15}")
    duplicates = 0
    for count in streams:
        outages: dict[str, list[float]] = defaultdict(list)
        for number in range(rounds):
            for contender in in_turn(contenders, number):
                some, doubled = asyncio.run(_round(contender, apart, count, cuts))
                outages[contender.name] += some
                duplicates += doubled
        ours = quantiles(outages[daemon_name(CURRENT)], method="inclusive")[0]
        for contender in contenders:
            quartiles = quantiles(outages[contender.name], method="inclusive")
            ratio = f"{ours / quartiles[0]:15.2f}" if quartiles[0] else ""
            click.echo(f"{count:7}  {contender.name:24}" + "".join(f"{value:8.1f}" for value in quartiles) + ratio)
    click.echo(f"The ratios are of the lower quartiles. {duplicates} duplicates")
    sys.exit(1 if duplicates else 0)


async def _round(contender: _Contender, apart: bool, count: int, cuts: int) -> tuple[list[float], int]:
    """Return each cut's outage in milliseconds, and the duplicates."""
    groups = [f"239.1.{number >> 8}.{number & 0xFF}" for number in range(count)]
    async with open_ring(apart, contender.version, contender.control_delay) as ring:

        async def comes_to_rest() -> None:
            if contender.version:
                await ring.lab.daemon.settles(links=len(ring.switches))

        if contender.version is None:
            await install_by_hand(ring, groups)
        outages = []
        viewer, senders = await ring.hosts["h4"].join_all(groups), await ring.hosts["h1"].senders(groups)
        async with sending_in_turn(senders, RATE):
            # A stream's first packets may have come by way of the controller, so wait until it is done.
            await _all_arrive(viewer, senders)
            await comes_to_rest()
            await _all_arrive(viewer, senders)
            for _ in range(cuts):
                port = await _middle_port(ring) if contender.version else "s2-s3"
                await pause()
                since = [sender.sent for sender in senders]
                await ring.set_link(port, "down")
                await asyncio.sleep(0.5)  # without polling, which would take CPU from the switches
                await _all_arrive(viewer, senders)
                outages.append(1000 * _outage(viewer, senders, since))
                await ring.set_link(port, "up")
                await comes_to_rest()
                await asyncio.sleep(0.1 + count / 1000)
        return outages, viewer.duplicates


async def _middle_port(ring: Ring) -> str:
    """Return the port of the second link that every stream crosses."""
    (port,) = {stream["trees"][0]["ports"][1] for stream in await ring.lab.daemon.get("streams")}
    return str(port)


async def _all_arrive(viewer: Viewer, senders: list[Sender]) -> None:
    goals = [sender.sent for sender in senders]

    def arrived() -> bool:
        while goals and next(reversed(viewer.arrivals(senders[len(goals) - 1])), -1) >= goals[-1]:
            goals.pop()
        return not goals

    await until(arrived, "every stream arrives", timeout=30)


def _outage(viewer: Viewer, senders: list[Sender], since: list[int]) -> float:
    """The streams take turns, so their packets are one sequence. This spans its first loss and its last."""
    times = {
        number * len(senders) + turn: time
        for turn, (sender, first) in enumerate(zip(senders, since, strict=True))
        for number, time in viewer.arrivals(sender).items()
        if number >= first - 1
    }
    start = max(first * len(senders) + turn for turn, first in enumerate(since)) - len(senders)
    lost = [index for index in range(start + 1, max(times)) if index not in times]
    return times[lost[-1] + 1] - times[lost[0] - 1] if lost else 0

"""Join time and failover outage on real OVS, beside a minimal controller and OVS's own snooping."""

import asyncio
import random
import sys
from collections import defaultdict
from statistics import median, quantiles

import click

from mcastd.lab.hosts import Tap
from mcastd.lab.network import Network, open_lab
from mcastd.lab.processes import until
from mcastd.lab.traffic import Sender, Viewer
from mcastd.lab.versions import CURRENT
from tools.benchmarks.contenders import GROUP, Contender, Mcastd, Minimal, Snooping
from tools.benchmarks.released import daemon_name, in_turn, released_option, show_ratio, versions_to_measure

RATE = 2000
_QUIET = 0.3  # before each measurement, so that the switches have finished with the last change
_RATIO, _MARGIN_MS = 1.5, 1.5


@click.command()
@click.option("--rounds", default=3, type=click.IntRange(1), show_default=True, help="The contenders take turns.")
@click.option("--trials", default=15, type=click.IntRange(2), show_default=True, help="Joins and cuts in a round.")
@click.option("--snooping/--no-snooping", default=True, help="Snooping is slow, and gets a third of the trials.")
@released_option
def latency(rounds: int, trials: int, snooping: bool, released: bool) -> None:
    """Measure a join and a failover.

    Exits with 1 if mcastd's outage is over 1.5 times the minimal controller's, and over 1.5 ms more than it.
    """
    samples: dict[tuple[str, str], list[float]] = defaultdict(list)
    versions = versions_to_measure(released)
    others: list[tuple[Contender, int]] = [(Minimal(), trials)]
    others += [(Snooping(), max(2, trials // 3))] if snooping else []
    for number in range(rounds):
        turns = [(Mcastd(version), trials) for version in in_turn(versions, number)] + others
        for contender, count in turns:
            for join, outage in asyncio.run(_round(contender, count)):
                samples["join", contender.name].append(join * 1000)
                samples["outage", contender.name].append(outage * 1000)

    click.echo(f"{'ms':28}{'median':>9}{'quartiles':>20}{'samples':>9}")
    for (measure, name), values in sorted(samples.items()):
        low, middle, high = quantiles(values, method="inclusive")
        click.echo(f"{measure:8}{name:20}{middle:9.2f}{low:10.2f}{high:10.2f}{len(values):9}")
    met = True
    for measure in ("join", "outage"):
        ours, floor = (median(samples[measure, name]) for name in (daemon_name(CURRENT), Minimal.name))
        if measure == "outage":
            met = ours <= max(floor * _RATIO, floor + _MARGIN_MS)
        click.echo(f"{measure}: {ours / floor:.2f} times the minimal controller's, {ours - floor:+.2f} ms")
        for release in versions[1:]:
            show_ratio(f"median {measure}, ms", ours, median(samples[measure, daemon_name(release)]), release)
    sys.exit(0 if met else 1)


async def _round(contender: Contender, trials: int) -> list[tuple[float, float]]:
    async with open_lab() as net:
        await contender.start(net)
        wire = await net.hosts["h4"].tap()
        async with net.hosts["h1"].sending(GROUP, RATE) as stream:
            return [await _trial(contender, net, stream, wire) for _ in range(trials)]


async def pause() -> None:
    await asyncio.sleep(_QUIET * random.uniform(1, 2))  # never in step with a switch's periodic work


async def wait_for_dark(stream: Sender, wire: Tap) -> None:
    async def dark() -> bool:
        wire.frames.clear()
        await stream.sends(100)
        return not wire.frames_of(stream)

    await until(dark, "the stream has stopped")


async def timed_join(net: Network, stream: Sender, wire: Tap) -> tuple[Viewer, float]:
    """From the kernel's stamps at the viewer: on its report, and on the first packet that it got."""
    wire.frames.clear()
    viewer = await net.hosts["h4"].join(GROUP)
    await viewer.receives(stream)
    report = next(frame.time for frame in wire.frames if frame.data[23] == 2 and frame.data[38] == 0x22)
    return viewer, min(viewer.arrivals(stream).values()) - report


async def _trial(contender: Contender, net: Network, stream: Sender, wire: Tap) -> tuple[float, float]:
    await wait_for_dark(stream, wire)
    await contender.comes_to_rest(net)
    await pause()
    viewer, join = await timed_join(net, stream, wire)

    await contender.comes_to_rest(net)
    await pause()
    cable, since = await contender.middle_link(net), stream.sent
    await net.cut(cable)
    await viewer.receives(stream, count=100)
    outage = viewer.outage(stream, since).seconds
    viewer.leave()
    await net.mend(cable)
    return join, outage

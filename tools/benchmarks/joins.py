"""Joins a second, against the packet-ins a second that a bare os-ken application answers, from the same switches."""

import asyncio
import gc
import subprocess
import sys
from collections import Counter
from importlib.util import find_spec
from random import Random
from statistics import median
from time import monotonic
from typing import NamedTuple

import click
import uvloop

from mcastd.forwarding.entries import Table
from mcastd.lab.processes import until
from tools.benchmarks.simulated.daemon import free_port, running_daemon
from tools.benchmarks.simulated.fabric import Fabric, Stream
from tools.benchmarks.simulated.hosts import Host
from tools.benchmarks.simulated.pacing import offer
from tools.benchmarks.simulated.switch import Switch
from tools.benchmarks.usage import cpu_seconds

_EGRESSES = 10
_LEAST_RATIO = 0.5


class _Join(NamedTuple):
    stream: Stream
    viewer: Host


class _Rate(NamedTuple):
    a_second: float
    cpu_each: float

    def __str__(self) -> str:
        return f"{self.a_second:,.0f} a second, {self.cpu_each * 1e6:.0f} us of CPU each"


@click.command()
@click.option("--streams", default=1000, show_default=True, help=f"Each gains {_EGRESSES} egresses.")
@click.option("--leaves", default=32, show_default=True)
@click.option("--spines", default=4, show_default=True)
@click.option("--window", default=512, show_default=True, help="The reports that may wait for their entries.")
@click.option("--rounds", default=5, show_default=True)
def joins(streams: int, leaves: int, spines: int, window: int, rounds: int) -> None:
    """Exits with 1 if mcastd's median rate is under half of os-ken's."""
    if find_spec("os_ken") is None:
        raise click.ClickException("this needs os-ken: pip install os-ken")
    gc.disable()  # a collection would stall every switch at once
    ours, theirs = [], []
    for seed in range(rounds):
        rate, protected = uvloop.run(_mcastd(Fabric.leaf_spine(leaves, spines), streams, window, seed))
        bare = uvloop.run(_os_ken(Fabric.leaf_spine(leaves, spines), streams, window, seed))
        click.echo(f"mcastd: {rate}; until settled with backups, {protected.a_second:,.0f} a second. os-ken: {bare}")
        ours.append(rate.a_second)
        theirs.append(bare.a_second)
    ratio = median(ours) / median(theirs)
    click.echo(f"medians: mcastd {median(ours):,.0f}, os-ken {median(theirs):,.0f}; ratio {ratio:.2f}")
    sys.exit(0 if ratio >= _LEAST_RATIO else 1)


def _shuffled(streams: list[Stream], seed: int) -> list[_Join]:
    """In random order, so that few joins share a change to a tree."""
    found = [_Join(stream, viewer) for stream in streams for viewer in stream.viewers]
    Random(seed).shuffle(found)
    return found


async def _mcastd(fabric: Fabric, count: int, window: int, seed: int) -> tuple[_Rate, _Rate]:
    """A join is done when the switches' entries lead from the sender to the viewer."""
    streams, counts = fabric.plan_streams(count, _EGRESSES, seed), {"links": fabric.links}
    with running_daemon() as daemon:
        async with fabric.connected(daemon.port):
            await daemon.settles(**counts)
            for stream in streams:
                stream.sender.start_sending(stream.group)
            await daemon.settles(**counts, streams=count)
            reports = {join: join.viewer.join(join.stream.group) for join in _shuffled(streams, seed)}
            started, cpu = monotonic(), daemon.cpu_seconds()

            def rate() -> _Rate:
                return _Rate(len(reports) / (monotonic() - started), (daemon.cpu_seconds() - cpu) / len(reports))

            await offer(fabric, reports, lambda j: j.viewer.report(reports[j]), lambda j: fabric.delivers(*j), window)
            active = rate()
            await daemon.settles(**counts)
            return active, rate()


async def _os_ken(fabric: Fabric, count: int, window: int, seed: int) -> _Rate:
    """A report is done when its switch has had a flow-mod for it."""
    streams, port = fabric.plan_streams(count, _EGRESSES, seed), free_port()
    reports = {join: join.viewer.join(join.stream.group) for join in _shuffled(streams, seed)}
    sent: Counter[Switch] = Counter()
    places: dict[_Join, int] = {}

    def begin(join: _Join) -> None:
        join.viewer.report(reports[join])
        places[join] = sent[join.viewer.switch]
        sent[join.viewer.switch] += 1

    def is_done(join: _Join) -> bool:
        return join.viewer.switch.tables.flow_mods[Table.DELIVER] > places[join]

    process = subprocess.Popen([sys.executable, "-m", "tools.benchmarks.bare", str(port)])
    try:
        async with fabric.connected(port):
            await until(lambda: all(switch.connections for switch in fabric.switches.values()), "os-ken listens")
            await asyncio.sleep(1)  # for the handshakes
            started, cpu = monotonic(), cpu_seconds(process.pid)
            await offer(fabric, reports, begin, is_done, window)
            return _Rate(len(reports) / (monotonic() - started), (cpu_seconds(process.pid) - cpu) / len(reports))
    finally:
        process.kill()
        process.wait()

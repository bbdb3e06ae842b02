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
from mcastd.lab.versions import CURRENT, Version
from tools.benchmarks.released import daemon_name, in_turn, released_option, show_ratio, versions_to_measure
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


class _Round(NamedTuple):
    served: _Rate  # until every viewer has its stream
    protected: _Rate  # until the daemon has settled, with backups

    def __str__(self) -> str:
        return f"{self.served}; until settled with backups, {self.protected.a_second:,.0f} a second"


@click.command()
@click.option("--streams", default=1000, show_default=True, help=f"Each gains {_EGRESSES} egresses.")
@click.option("--leaves", default=32, show_default=True)
@click.option("--spines", default=4, show_default=True)
@click.option("--window", default=512, show_default=True, help="The reports that may wait for their entries.")
@click.option("--rounds", default=5, show_default=True)
@released_option
def joins(streams: int, leaves: int, spines: int, window: int, rounds: int, released: bool) -> None:
    """Exits with 1 if mcastd's median rate is under half of os-ken's."""
    if find_spec("os_ken") is None:
        raise click.ClickException("this needs os-ken: pip install os-ken")
    gc.disable()  # a collection would stall every switch at once
    versions = versions_to_measure(released)
    runs: dict[Version, list[_Round]] = {version: [] for version in versions}
    bare_rates = []
    for seed in range(rounds):
        for version in in_turn(versions, seed):
            runs[version].append(uvloop.run(_mcastd(version, Fabric.leaf_spine(leaves, spines), streams, window, seed)))
        bare = uvloop.run(_os_ken(Fabric.leaf_spine(leaves, spines), streams, window, seed))
        bare_rates.append(bare.a_second)
        click.echo(f"mcastd: {runs[CURRENT][-1]}. os-ken: {bare}")
        for release in versions[1:]:
            click.echo(f"{daemon_name(release)}: {runs[release][-1]}")
    ours = median(run.served.a_second for run in runs[CURRENT])
    ratio = ours / median(bare_rates)
    click.echo(f"medians: mcastd {ours:,.0f}, os-ken {median(bare_rates):,.0f}; ratio {ratio:.2f}")
    for release in versions[1:]:
        theirs = _figures(runs[release])
        for what, figure in _figures(runs[CURRENT]).items():
            show_ratio(what, figure, theirs[what], release)
    sys.exit(0 if ratio >= _LEAST_RATIO else 1)


def _figures(rounds: list[_Round]) -> dict[str, float]:
    """Return the medians that are compared between two versions. They are times, so that less is better in each."""
    return {
        "time for each join, us": 1e6 / median(run.served.a_second for run in rounds),
        "CPU for each join, us": 1e6 * median(run.served.cpu_each for run in rounds),
        "time for each join with backups, us": 1e6 / median(run.protected.a_second for run in rounds),
    }


def _shuffled(streams: list[Stream], seed: int) -> list[_Join]:
    """In random order, so that few joins share a change to a tree."""
    found = [_Join(stream, viewer) for stream in streams for viewer in stream.viewers]
    Random(seed).shuffle(found)
    return found


async def _mcastd(version: Version, fabric: Fabric, count: int, window: int, seed: int) -> _Round:
    """A join is done when the switches' entries lead from the sender to the viewer."""
    streams, counts = fabric.plan_streams(count, _EGRESSES, seed), {"links": fabric.links}
    with running_daemon(version=version) as daemon:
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
            return _Round(active, rate())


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

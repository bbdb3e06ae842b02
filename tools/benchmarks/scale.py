"""Many protected streams on a large simulated fabric: time, memory, the loop's lag, a round of queries, a restart."""

import asyncio
import gc
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import median
from time import monotonic
from typing import NamedTuple

import click
import uvloop

from mcastd.forwarding.entries import Table
from mcastd.lab.processes import until
from mcastd.lab.versions import CURRENT, Version
from mcastd.membership.settings import MembershipSettings
from mcastd.model.addresses import parse_address
from mcastd.sim.errors import InputError
from mcastd.sim.loading import load
from mcastd.sim.network import Network
from tools.benchmarks.released import released_option, show_ratio, versions_to_measure
from tools.benchmarks.simulated.alarms import time_alarms
from tools.benchmarks.simulated.cuts import time_failovers
from tools.benchmarks.simulated.daemon import Daemon, running_daemon
from tools.benchmarks.simulated.fabric import Fabric
from tools.benchmarks.simulated.lag import LagMeter, lag_meter
from tools.benchmarks.simulated.workload import EGRESSES, LEAVES, SPINES, load_streams

_AUDIT_TIME = 32  # in which every switch is read
_MOST_BYTES, _MOST_LAG, _MOST_RATIO = 1e9, 0.02, 12
_BYTES_A_STREAM = 40_000  # the bound, where that comes to more: 2 GB for 50,000
_MOST_DELAY = 0.002  # that a listing may add to a failover
_STREAM_TABLES = Table.INGRESS, Table.TREE, Table.DELIVER


class _Cost(NamedTuple):
    seconds: float  # to load the streams
    cpu_seconds: float
    added_bytes: int  # over the empty fabric's, once there has also been an audit and a round of queries


@click.command()
@click.option("--streams", default=10_000, show_default=True, help="On the leaves and spines.")
@click.option("--leaves", default=LEAVES, show_default=True)
@click.option("--spines", default=SPINES, show_default=True)
@click.option("--query-interval", default=60, show_default=True, help="In seconds. A run waits for a whole round.")
@click.option("--only", type=click.Choice(["leaf-spine", "kdl"]))
@click.option("--data", type=click.Path(path_type=Path), default="../shared/data", show_default=True, help="For Kdl.")
@released_option
@click.option("--against", metavar="COMMIT", help="Like --released, for any other commit.")
def scale(
    streams: int,
    leaves: int,
    spines: int,
    query_interval: int,
    only: str | None,
    data: Path,
    released: bool,
    against: str | None,
) -> None:
    """Exits with 1 at 1 GB, a p99 lag of 20 ms, a member lost, a false alarm, or 12 times the cost of a tenth.

    Past 25,000 streams, the bound on memory is 40 kB for each.
    """
    gc.disable()  # a collection would stall every switch at once
    missed: list[str] = []
    versions = versions_to_measure(released, against)

    def measure(name: str, build: Callable[[], Fabric], count: int, restart: bool, cuts: bool) -> _Cost:
        """Run each version on a fabric of its own. Only the current one is held to the bounds."""
        current = _Run(CURRENT, name, build(), count, query_interval)
        cost = uvloop.run(current.play(restart, cuts))
        missed.extend(current.missed)
        for release in versions[1:]:
            run = _Run(release, f"{release.name}, {name}", build(), count, query_interval)
            uvloop.run(run.play(restart, cuts))
            for what, figure in current.figures.items():
                show_ratio(what, figure, run.figures[what], release)
        return cost

    if only != "kdl":
        name = f"{leaves} leaves, {spines} spines"
        build = partial(Fabric.leaf_spine, leaves, spines)
        costs = [measure(name, build, count, restart=count == streams, cuts=True) for count in (streams // 10, streams)]
        ratios = [large / max(small, 1e-9) for small, large in zip(*costs, strict=True)]
        click.echo("ten times the streams: {:.1f} times the time, {:.1f} the CPU, {:.1f} the memory".format(*ratios))
        missed += ["the cost of ten times the streams"] if max(ratios) > _MOST_RATIO else []
    if only != "leaf-spine" and (kdl := _kdl(data)):
        links = [(a, b) for a, b, _ in kdl.links]
        measure("Kdl", partial(Fabric, links, kdl.switches(), hosts_each=1), 500, restart=True, cuts=False)
    click.echo("missed: " + "; ".join(missed) if missed else "every bound is met")
    sys.exit(1 if missed else 0)


def _kdl(data: Path) -> Network | None:
    reasons = []
    for source in (str(data / "topologies" / "zoo" / "Kdl.gml"), "topohub:topozoo/Kdl"):
        try:
            return load(source)
        except InputError as error:
            reasons.append(str(error))
    click.echo("Kdl is skipped: " + "; ".join(reasons))
    return None


class _Run:
    def __init__(self, version: Version, name: str, fabric: Fabric, count: int, query_interval: int) -> None:
        self.missed: list[str] = []
        self.figures: dict[str, float] = {}  # to compare between versions; less is better in each
        self._version = version
        self._name = f"{name}, {count:,} streams"
        self._fabric = fabric
        self._streams = fabric.plan_streams(count, EGRESSES)
        self._timers = MembershipSettings(query_interval, min(10, query_interval / 2))
        self._most_bytes = max(_MOST_BYTES, _BYTES_A_STREAM * count)
        self._counts = {"switches": len(fabric.switches) + 1, "links": fabric.links}  # one measures the lag

    async def play(self, restart: bool, cuts: bool) -> _Cost:
        click.echo(self._name)
        config = f'[membership]\nquery_interval = "{self._timers.query_interval}s"'
        if (members := len(self._streams) * EGRESSES) > self._timers.max_groups:
            config += f"\nmax_groups = {members}"
        with running_daemon(config, self._version) as daemon, lag_meter(daemon.port) as meter:
            async with self._fabric.connected(daemon.port):
                started = monotonic()
                await daemon.settles(**self._counts)
                self.figures["start, s"] = monotonic() - started
                empty = daemon.peak_bytes()
                click.echo(f"  start: {monotonic() - started:.1f} s, {empty / 1e6:.0f} MB")
                times = await self._load(daemon, meter)
                await self._query_round(daemon, meter)
                cost = _Cost(*times, daemon.peak_bytes() - empty)
                await self._inspect(daemon)
                if self._version == CURRENT:
                    await self._raise_alarms(daemon)
                if restart:
                    await self._restart(daemon)
                if restart and cuts:
                    await self._fail_over(daemon)
        return cost

    async def _load(self, daemon: Daemon, meter: LagMeter) -> tuple[float, float]:
        """Returns the time that it took, and the CPU time."""
        started, cpu = monotonic(), daemon.cpu_seconds()
        await load_streams(self._fabric, self._streams)
        flowing = monotonic() - started
        await daemon.settles(**self._counts, streams=len(self._streams))
        seconds, cpu = monotonic() - started, daemon.cpu_seconds() - cpu
        click.echo(
            f"  loading: all flow after {flowing:.1f} s, settled after {seconds:.1f} s; {cpu:.1f} s of CPU; "
            f"{meter.between(started, monotonic())}"
        )
        self.figures["loading until all flow, s"] = flowing
        self.figures["loading until settled, s"] = seconds
        self.figures["loading, s of CPU"] = cpu
        return seconds, cpu

    async def _query_round(self, daemon: Daemon, meter: LagMeter) -> None:
        """A member must have been renewed by the round, and not merely have outlasted it."""
        hosts, timers = [host for some in self._fabric.hosts for host in some], self._timers
        started, cpu, before = monotonic(), daemon.cpu_seconds(), self._fabric.flow_mods(*_STREAM_TABLES)
        audits = (await daemon.get("status"))["audits"]
        await asyncio.sleep(_AUDIT_TIME)
        await until(
            lambda: all(host.answered_query_of > started for host in hosts),
            "every host has been queried",
            timeout=timers.membership_interval,
        )
        await daemon.settles(**self._counts)
        ended, changes = monotonic(), self._fabric.flow_mods(*_STREAM_TABLES) - before
        lag, share = meter.between(started, ended), (daemon.cpu_seconds() - cpu) / (ended - started)
        asked_at = min(host.answered_query_of for host in hosts)
        with_round = meter.between(asked_at, min(ended, asked_at + timers.query_response_interval))
        least = timers.membership_interval - (ended - asked_at)
        audits = (await daemon.get("status"))["audits"] - audits
        members = await daemon.get("members")
        renewed = sum(member["expires_s"] + (monotonic() - ended) > least for member in members)
        click.echo(f"  running {ended - started:.0f} s: {share:.0%} CPU, {audits} audits, {changes} flow-mods; {lag}")
        click.echo(f"  its round of queries: {renewed:,} of {len(members):,} members renewed; {with_round}")
        self.figures["running, % of CPU"] = 100 * share
        self.figures["running, p99 lag in ms"] = 1000 * lag.p99
        self._expect(renewed == len(self._streams) * EGRESSES, "a member was lost")
        self._expect(audits >= len(self._fabric.switches), "the audit fell behind")
        self._expect(max(lag.p99, with_round.p99) < _MOST_LAG, "the lag")

    async def _inspect(self, daemon: Daemon) -> None:
        """The daemon says which backups cover what, and the switches must hold those."""
        by_group, protected = {stream.group: stream for stream in self._streams}, 0
        for row in await daemon.get("streams"):
            stream, links = by_group[parse_address(row["group"])], row["coverage"]["links"]
            tags = [bytes.fromhex(tree["tag"].replace(":", "")) for tree in row["trees"] if tree["role"] == "backup"]
            installed = tags and all(self._fabric.delivers_to_all(stream, tag) for tag in tags)
            protected += bool(installed and links["covered"] == links["survivable"])
        flowing, size = sum(map(self._fabric.delivers_to_all, self._streams)), daemon.peak_bytes()
        entries = sum(len(switch.tables) for switch in self._fabric.switches.values())
        upsets = daemon.logged("link down") + sum(switch.connections - 1 for switch in self._fabric.switches.values())
        click.echo(
            f"  {flowing:,} streams flow and {protected:,} are fully protected, by {entries:,} entries; "
            f"{upsets} links or connections were lost; peak {size / 1e6:.0f} MB"
        )
        self.figures["peak memory, MB"] = size / 1e6
        self._expect(flowing == protected == len(self._streams), "a stream is not served, or not protected")
        self._expect(not upsets, "a link or a connection was lost")
        self._expect(size < self._most_bytes, "the memory")

    async def _raise_alarms(self, daemon: Daemon) -> None:
        raised = [event["alarm"] for event in await daemon.get("events") if event["kind"] == "alarm-raised"]
        self._expect(not raised, f"false alarms: {', '.join(sorted(set(raised)))}")
        times = await time_alarms(daemon, self._fabric, self._streams)
        shown = (f"{what} {median(some):.1f} s, most {max(some):.1f} s" for what, some in times.items())
        click.echo(f"  {len(raised)} false alarms; median time to an alarm: {'; '.join(shown)}")
        await daemon.settles(**self._counts)

    async def _restart(self, daemon: Daemon) -> None:
        started, before = monotonic(), [self._fabric.flow_mods(table) for table in _STREAM_TABLES]
        daemon.kill()
        daemon.start()
        await daemon.settles(**self._counts)
        self.figures["settled after SIGKILL, s"] = monotonic() - started
        changes = [self._fabric.flow_mods(table) - old for table, old in zip(_STREAM_TABLES, before, strict=True)]
        flowing = sum(map(self._fabric.delivers_to_all, self._streams))
        click.echo(
            f"  after SIGKILL: settled in {monotonic() - started:.1f} s, {flowing:,} streams flow; "
            "flow-mods: {:,} to ingress, {:,} to tree, {:,} to deliver".format(*changes)
            + f"; peak {daemon.peak_bytes() / 1e6:.0f} MB"
        )
        self._expect(flowing == len(self._streams), "a stream was lost in the restart")
        self._expect(daemon.peak_bytes() < self._most_bytes, "the memory after the restart")

    async def _fail_over(self, daemon: Daemon) -> None:
        idle, listing = await time_failovers(daemon, self._fabric, self._streams)
        shown = [f"median {1000 * median(times):.1f} ms, most {1000 * max(times):.1f} ms" for times in (idle, listing)]
        click.echo(f"  failover: {shown[0]}; while streams are listed, {shown[1]}")
        self.figures["median failover, ms"] = 1000 * median(idle)
        self.figures["median failover during a listing, ms"] = 1000 * median(listing)
        self._expect(median(listing) < median(idle) + _MOST_DELAY, "a failover during a listing")

    def _expect(self, met: bool, what: str) -> None:
        if not met:
            self.missed.append(f"{self._name}: {what}")

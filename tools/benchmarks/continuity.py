"""How long joins and failovers wait during a reload, and after a restart or a takeover, on a large simulated fabric."""

import asyncio
import gc
import sys
from collections.abc import Awaitable, Callable
from statistics import median
from time import monotonic
from typing import NamedTuple

import click
import uvloop

from mcastd.lab.processes import LabError, until
from mcastd.lab.versions import CURRENT, Version
from tools.benchmarks.released import daemon_name, versions_to_measure
from tools.benchmarks.simulated.daemon import Daemon, running_daemon
from tools.benchmarks.simulated.etcd import running_etcd
from tools.benchmarks.simulated.fabric import Fabric, Writes
from tools.benchmarks.simulated.trials import Trials
from tools.benchmarks.simulated.workload import (
    EGRESSES,
    HARMLESS_CHANGES,
    LEAVES,
    RARE_QUERIES,
    SPINES,
    come_to_rest,
    load_streams,
)

_PARTS = "quiet", "reload", "restart", "takeover"
_QUIET_TRIALS = 5
_QUIET_PAUSE = 0.2
_TRIALS_IN_A_RELOAD = 3  # before its answer. Each cut makes work for minutes, so there are no more


class _Waits(NamedTuple):
    """The seconds until a join was served, and until a failover was."""

    join: float
    failover: float

    def __str__(self) -> str:
        return f"join {1000 * self.join:,.1f} ms, failover {1000 * self.failover:,.1f} ms"


@click.command()
@click.option("--streams", default=5000, type=click.IntRange(20), show_default=True)
@click.option("--leaves", default=LEAVES, type=click.IntRange(EGRESSES + 6), show_default=True)
@click.option("--spines", default=SPINES, type=click.IntRange(4), show_default=True)
@click.option("--only", multiple=True, type=click.Choice(_PARTS), help="A part to run. May be repeated.")
@click.option("--change", multiple=True, type=click.Choice(list(HARMLESS_CHANGES)), help="Only these kinds of reload.")
@click.option("--released/--no-released", default=True, help="Without the release, no ratio is judged.")
def continuity(
    streams: int, leaves: int, spines: int, only: tuple[str, ...], change: tuple[str, ...], released: bool
) -> None:
    """Time joins and failovers across reloads, a restart and a takeover.

    Exits with 1 if a reload writes to a switch, if a stream is dropped, or if a restart or a takeover serves later than
    the released daemon's.
    """
    gc.disable()  # a collection would stall every switch at once
    changes = [kind for kind in HARMLESS_CHANGES if kind in change or not change]
    runs = []
    for version in versions_to_measure(released):
        click.echo(f"{daemon_name(version)}: {leaves} leaves, {spines} spines, {streams:,} streams")
        run = _Run(version, Fabric.leaf_spine(leaves, spines), streams)
        uvloop.run(run.play(only or _PARTS, changes))
        runs.append(run)
    current, *others = runs
    missed = current.missed
    for release in others:
        missed += _compare(current, release)
    click.echo("missed: " + "; ".join(missed) if missed else "every bound that was measured is met")
    sys.exit(1 if missed else 0)


def _compare(current: "_Run", release: "_Run") -> list[str]:
    """Print how much sooner the current daemon serves than the released one, and return the bounds that it misses."""
    missed = []
    for part, waits in current.first_waits.items():
        for what, now, before in zip(_Waits._fields, waits, release.first_waits[part], strict=True):
            click.echo(f"{part}: the first {what} is served {before / now:.1f} times sooner than in the release")
            if now > before:
                missed.append(f"the first {what} after a {part}")
    return missed


class _Run:
    """One version's measurements. The streams are loaded once, and each part goes on from the one before."""

    def __init__(self, version: Version, fabric: Fabric, count: int) -> None:
        self.missed: list[str] = []
        self.first_waits: dict[str, _Waits] = {}  # after a restart, and after a takeover
        self._version = version
        self._fabric = fabric
        self._streams = fabric.plan_streams(count, EGRESSES)
        self._config = RARE_QUERIES

    async def play(self, parts: tuple[str, ...], changes: list[str]) -> None:
        with running_daemon(self._config, self._version) as daemon:
            async with self._fabric.connected(daemon.port):
                await daemon.settles(links=self._fabric.links)
                await load_streams(self._fabric, self._streams)
                await self._come_to_rest(daemon)
                trials = Trials(self._fabric, self._streams)
                if "quiet" in parts or "reload" in parts:
                    await self._quiet(daemon, trials)
                if "reload" in parts:
                    await self._reloads(daemon, trials, changes)
                if "restart" in parts:
                    await self._restart(daemon, trials)
                if "takeover" in parts:
                    await self._takeover(daemon, trials)

    async def _quiet(self, daemon: Daemon, trials: Trials) -> None:
        async def median_of(trial: Callable[[], Awaitable[float]]) -> float:
            waits = []
            for _ in range(_QUIET_TRIALS):
                await daemon.settles()
                await asyncio.sleep(_QUIET_PAUSE)
                waits.append(await trial())
            return median(waits)

        quiet = _Waits(await median_of(trials.join), await median_of(trials.failover))
        click.echo(f"  quiet, median of {_QUIET_TRIALS}: {quiet}")
        await self._come_to_rest(daemon)

    async def _reloads(self, daemon: Daemon, trials: Trials, changes: list[str]) -> None:
        """Make each change while counting writes, undo it under joins, and make it again under failovers."""
        for kind in changes:
            unchanged = self._config
            self._config += HARMLESS_CHANGES[kind]
            duration = await self._count_writes(daemon, kind)
            if self._version != CURRENT and kind != changes[0]:
                continue  # the release starts afresh at every reload, whatever has changed, and that is slow
            waits = _Waits(
                join=await self._longest_wait(daemon, unchanged, duration, trials.join),
                failover=await self._longest_wait(daemon, self._config, duration, trials.failover),
            )
            click.echo(f"    longest wait: {waits}")

    async def _count_writes(self, daemon: Daemon, kind: str) -> float:
        """Reload while nothing else happens. Returns the seconds until the daemon answered."""
        before = self._fabric.writes()
        daemon.configure(self._config)
        duration = await daemon.reload()
        await self._come_to_rest(daemon)
        after = self._fabric.writes()
        writes = Writes(after.flow_mods - before.flow_mods, after.meter_mods - before.meter_mods)
        click.echo(f"  reload of a {kind}: answered in {1000 * duration:,.0f} ms; {writes}")
        if after != before:
            self.missed.append(f"the reload of a {kind} wrote to the switches")
        return duration

    async def _longest_wait(
        self, daemon: Daemon, config: str, duration: float, trial: Callable[[], Awaitable[float]]
    ) -> float:
        """Run trials spread over a reload of about `duration` seconds, and one more as soon as it is answered.

        A single trial could come before the new config is applied, or miss work that goes on after the answer.
        """
        daemon.configure(config)
        reloading = asyncio.create_task(daemon.reload())
        waits = []
        for _ in range(_TRIALS_IN_A_RELOAD):
            await asyncio.wait([reloading], timeout=duration / (_TRIALS_IN_A_RELOAD + 1))
            if not reloading.done():
                waits.append(await trial())
        await reloading
        waits.append(await trial())
        await self._come_to_rest(daemon)
        return max(waits)

    async def _restart(self, daemon: Daemon, trials: Trials) -> None:
        daemon.kill()
        started = monotonic()
        daemon.start()
        await self._time_first_service("restart", trials, started)
        await self._come_to_rest(daemon)

    async def _takeover(self, leader: Daemon, trials: Trials) -> None:
        """Restart the daemon as a cluster's leader, give it a standby, and stop it with SIGTERM."""
        switches = self._fabric.switches.values()
        async with running_etcd() as url:
            leader.kill()
            leader.configure(self._config + _cluster_section(url, "leader"))
            leader.start()
            await leader.settles(role="active", switches=len(switches), streams=len(self._streams))
            await self._come_to_rest(leader)
            with running_daemon(self._config + _cluster_section(url, "standby"), self._version) as standby:
                async with self._fabric.connected(standby.port):
                    await standby.settles(role="standby", switches=len(switches))
                    await self._come_to_rest(leader)
                    stopped = monotonic()
                    leader.terminate()
                    await until(  # or else the leader might still serve the trials itself
                        lambda: not any(leader.port in switch.channels for switch in switches),
                        "the leader has let go of the switches",
                    )
                    await self._time_first_service("takeover", trials, stopped)
                    await self._come_to_rest(standby)

    async def _time_first_service(self, part: str, trials: Trials, since: float) -> None:
        """Cut a link and join a stream now, while no daemon serves, and wait for both to be served."""
        failover, join = await asyncio.gather(trials.failover(since), trials.join(since))
        self.first_waits[part] = _Waits(join, failover)
        click.echo(f"  first served after a {part}: {self.first_waits[part]}")

    async def _come_to_rest(self, daemon: Daemon) -> None:
        """Wait for the daemon, and check every stream, since a time means nothing if streams were dropped for it."""
        await come_to_rest(daemon, self._fabric)
        dark = sum(not self._fabric.delivers_to_all(stream) for stream in self._streams)
        if dark:
            problem = f"{dark:,} streams do not reach all of their viewers"
            if self._version == CURRENT:
                raise LabError(problem)
            click.echo(f"  {problem}")


def _cluster_section(url: str, name: str) -> str:
    """The lease is long, so that a leader that stalls keeps it. One that is stopped gives it up at once."""
    return f'[cluster]\netcd = ["{url}"]\nname = "{name}"\nlease = "30s"\n'

"""The longest turn of the daemon's event loop, in the shapes that give it the most work at once."""

import gc
import sys
from collections.abc import AsyncIterator, Callable, Coroutine
from contextlib import AsyncExitStack, asynccontextmanager
from ipaddress import IPv4Address
from time import monotonic

import click
import uvloop

from mcastd.lab.processes import until
from mcastd.lab.versions import CURRENT, Version
from tools.benchmarks.released import daemon_name, released_option, show_ratio, versions_to_measure
from tools.benchmarks.simulated.daemon import Daemon, running_daemon
from tools.benchmarks.simulated.fabric import Fabric, Stream
from tools.benchmarks.simulated.lag import LagMeter, lag_meter
from tools.benchmarks.simulated.workload import (
    EGRESSES,
    HARMLESS_CHANGES,
    LEAVES,
    RARE_QUERIES,
    SPINES,
    come_to_rest,
    load_streams,
)

_LONGEST_TURN = 0.1
_ECHO_GAP = 0.002  # on average. A turn is measured to within about twice this
_GROUP = IPv4Address("239.1.1.1").packed
_TIMEOUT = 300


class _Run:
    """One shape under one version. It owns the daemon, and the longest turn of each step that has been measured."""

    daemon: Daemon
    _fabric: Fabric
    _meter: LagMeter

    def __init__(self, version: Version, size: float) -> None:
        self.turns: dict[str, float] = {}
        self._version = version
        self._size = size

    def scaled(self, count: int) -> int:
        return max(1, round(count * self._size))

    @asynccontextmanager
    async def started(self, fabric: Fabric, config: str = "") -> AsyncIterator[None]:
        """Run a daemon for this fabric, whose switches are not connected yet."""
        self._fabric = fabric
        with (
            running_daemon(RARE_QUERIES + config, self._version) as self.daemon,
            lag_meter(self.daemon.port, _ECHO_GAP) as self._meter,
        ):
            await self.daemon.settles(switches=1)  # the one that sends the echoes
            await self._meter.answers_after(monotonic())
            yield

    @asynccontextmanager
    async def serving(self, fabric: Fabric) -> AsyncIterator[None]:
        """Run a daemon that has found every link of this fabric."""
        async with self.started(fabric), fabric.connected(self.daemon.port):
            await self.daemon.settles(links=fabric.links)
            yield

    @asynccontextmanager
    async def measuring(self, step: str) -> AsyncIterator[None]:
        """Find the longest turn from the start of the block until the daemon has finished what the block caused."""
        await come_to_rest(self.daemon, self._fabric)
        started = monotonic()
        yield
        await come_to_rest(self.daemon, self._fabric)
        self.turns[step] = await self._meter.longest_turn(started, monotonic())
        click.echo(f"{daemon_name(self._version)}: {step}: {1000 * self.turns[step]:,.0f} ms")

    async def measure_reload(self, step: str, config: str) -> None:
        self.daemon.configure(RARE_QUERIES + config)
        async with self.measuring(step):
            duration = await self.daemon.reload()
        click.echo(f"  answered in {duration:.2f} s; peak memory {self.daemon.peak_bytes() / 1e6:,.0f} MB")


async def _many_senders(run: _Run) -> None:
    """The senders are on four leaves, and the viewers on eight others."""
    fabric = Fabric.leaf_spine(leaves=12, spines=2, hosts_each=0)
    senders = [fabric.add_host(number % 4) for number in range(run.scaled(1000))]
    viewers = [fabric.add_host(4 + number % 8) for number in range(64)]
    streams = [Stream(sender, _GROUP, viewers) for sender in senders]
    async with run.serving(fabric):
        for sender in senders:
            sender.start_sending(_GROUP)
        await run.daemon.settles(streams=len(streams))
        async with run.measuring(f"{len(viewers)} viewers join a group with {len(senders):,} senders"):
            for viewer in viewers:
                viewer.report(viewer.join(_GROUP))
        await until(lambda: all(map(fabric.delivers_to_all, streams)), "every viewer is served", _TIMEOUT)


async def _vlan_per_port(run: _Run) -> None:
    fabric = Fabric.leaf_spine(leaves=2, spines=2, hosts_each=0)
    hosts = [fabric.add_host(0) for _ in range(run.scaled(2000))]
    switch = hosts[0].switch
    config = "".join(
        f'[[port]]\nswitch = "{switch.dpid:#x}"\nname = "p{host.port}"\naccess = {vlan}\n'
        for vlan, host in enumerate(hosts, start=1)
    )
    shape = f"{len(hosts):,} ports, a VLAN each"
    async with run.started(fabric, config), AsyncExitStack() as connections:
        async with run.measuring(f"a switch connects with {shape}"):
            await connections.enter_async_context(fabric.connected(run.daemon.port))
            await run.daemon.settles(links=fabric.links)
        async with run.measuring(f"one port goes down, of {shape}"):
            switch.report_down(hosts[0].port)
        async with run.measuring(f"one port comes up, of {shape}"):
            switch.report_up(hosts[0].port)


async def _viewers_go_down(run: _Run) -> None:
    """The viewers are on one switch, and get one stream."""
    fabric = Fabric.leaf_spine(leaves=2, spines=2, hosts_each=0)
    viewers = [fabric.add_host(0) for _ in range(run.scaled(2000))]
    stream = Stream(fabric.add_host(1), _GROUP, viewers)
    async with run.serving(fabric):
        await load_streams(fabric, [stream])
        async with run.measuring(f"{len(viewers):,} viewers' ports go down"):
            for viewer in viewers:
                viewer.switch.report_down(viewer.port)


async def _sender_goes_down(run: _Run) -> None:
    fabric = _large_fabric(run)
    sender = fabric.hosts.pop()[0]  # so that no viewer is planned on its switch
    planned = fabric.plan_streams(run.scaled(5000), EGRESSES)
    streams = [Stream(sender, stream.group, stream.viewers) for stream in planned]
    async with run.serving(fabric):
        await load_streams(fabric, streams)
        async with run.measuring(f"a sender's port with {len(streams):,} streams goes down"):
            sender.switch.report_down(sender.port)


async def _reload_under_streams(run: _Run) -> None:
    """One reload makes all of the changes that leave forwarding as it is."""
    fabric = _large_fabric(run)
    streams = fabric.plan_streams(run.scaled(5000), EGRESSES)
    async with run.serving(fabric):
        await load_streams(fabric, streams)
        await run.measure_reload(f"a reload at {len(streams):,} streams", "".join(HARMLESS_CHANGES.values()))


async def _reload_to_pairs(run: _Run) -> None:
    count = run.scaled(1000)
    red, blue = IPv4Address("239.10.0.0"), IPv4Address("239.20.0.0")
    config = "".join(f'[[profile]]\ngroups = ["{red + n}"]\npair = ["{blue + n}"]\n' for n in range(count))
    async with run.serving(Fabric.leaf_spine(leaves=4, spines=2)):
        await run.measure_reload(f"a reload to {count:,} pairs", config)


async def _reload_to_vlan_lists(run: _Run) -> None:
    """The entries name ports that the fabric lacks, so the work is all in the config, and none in flow entries."""
    count = run.scaled(6000)
    config = "".join(f'[[port]]\nname = "absent{n}"\nvlans = ["1-4094"]\n' for n in range(count))
    async with run.serving(Fabric.leaf_spine(leaves=4, spines=2)):
        await run.measure_reload(f"a reload to {count:,} lists of every VLAN", config)


def _large_fabric(run: _Run) -> Fabric:
    return Fabric.leaf_spine(max(run.scaled(LEAVES), EGRESSES + 2), SPINES)


_SHAPES: dict[str, Callable[[_Run], Coroutine[None, None, None]]] = {
    "senders": _many_senders,
    "vlan-per-port": _vlan_per_port,
    "viewers-down": _viewers_go_down,
    "sender-down": _sender_goes_down,
    "reload": _reload_under_streams,
    "pairs": _reload_to_pairs,
    "vlan-lists": _reload_to_vlan_lists,
}


@click.command()
@click.option("--only", multiple=True, type=click.Choice(list(_SHAPES)), help="A shape to run. May be repeated.")
@click.option("--size", default=1.0, type=click.FloatRange(0.01, 1), show_default=True, help="A share of full size.")
@released_option
def turns(only: tuple[str, ...], size: float, released: bool) -> None:
    """Measure the loop's longest turn in each large shape. Exits with 1 if one takes over 100 ms."""
    gc.disable()  # a collection would stall every switch at once
    versions = versions_to_measure(released)
    missed = []
    for shape in only or _SHAPES:
        runs = {version: _Run(version, size) for version in versions}
        for run in runs.values():
            uvloop.run(_SHAPES[shape](run))
        for step, seconds in runs[CURRENT].turns.items():
            for release in versions[1:]:
                show_ratio(f"{step}, ms", 1000 * seconds, 1000 * runs[release].turns[step], release)
            if seconds > _LONGEST_TURN:
                missed.append(step)
    click.echo("missed: " + "; ".join(missed) if missed else "every bound is met")
    sys.exit(1 if missed else 0)

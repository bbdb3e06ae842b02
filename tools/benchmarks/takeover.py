"""What a stream loses when the daemon goes away, and how soon a standby serves joins."""

import asyncio
import random
import shutil
import signal
import sys
import time
from statistics import median
from typing import NamedTuple

import click

from mcastd.lab import etcd, shapes
from mcastd.lab.daemon import Daemon
from mcastd.lab.network import Network, open_lab
from mcastd.lab.processes import until
from mcastd.lab.traffic import Sender, Viewer

_GROUP = "239.1.1.1"
_FABRIC = shapes.mesh(6)
_RESTARTS = {
    "stop": (signal.SIGTERM, False),
    "kill": (signal.SIGKILL, False),
    "kill, state deleted": (signal.SIGKILL, True),
}
_PORTS = {"a": 6653, "b": 6654}
_LONGEST_WAIT = 5.0


class _Tally(NamedTuple):
    sent: int
    lost: int
    duplicated: int


@click.command()
@click.option("--kills", default=6, type=click.IntRange(1), show_default=True, help="Of the leader.")
def takeover(kills: int) -> None:
    """Exits with 1 if a packet is lost or duplicated, or a join waits over 5 s after a leader is killed."""
    tallies = {name: asyncio.run(_restart(how, forget)) for name, (how, forget) in _RESTARTS.items()}
    tallies[f"leader killed {kills} times"], waits = asyncio.run(_kill_leaders(kills))
    for name, (sent, lost, duplicated) in tallies.items():
        click.echo(f"{name}: {sent} sent, {lost} lost, {duplicated} duplicated")
    click.echo(
        f"from a leader's kill to a new viewer's first packet: "
        f"median {median(waits):.2f} s, from {min(waits):.2f} to {max(waits):.2f} s"
    )
    harmed = any(tally.lost or tally.duplicated for tally in tallies.values())
    sys.exit(1 if harmed or max(waits) > _LONGEST_WAIT else 0)


async def _restart(how: signal.Signals, forget: bool) -> _Tally:
    """The count goes on until the new daemon has pruned a viewer who left meanwhile, and served a new one."""
    async with open_lab() as net:
        await net.start(_FABRIC)
        steady, leaver = await net.hosts["h3"].join(_GROUP), await net.hosts["h2"].join(_GROUP)
        async with net.hosts["h1"].sending(_GROUP) as stream:
            await steady.receives(stream)
            await net.daemon.settles()
            since = stream.sent
            await net.daemon.stop(how)
            leaver.leave()
            if forget:
                shutil.rmtree(net.daemon.state)
            await stream.sends(1500)  # the leaver's repeated reports go unheard too
            await net.daemon.start()
            await (await net.hosts["h5"].join(_GROUP)).receives(stream)
            await net.daemon.settles(switches=len(net.switches), links=len(net.cables))
            await _serves(net.daemon, {"s3", "s5"})
            return await _tally(steady, stream, since)


async def _kill_leaders(kills: int) -> tuple[_Tally, list[float]]:
    async with open_lab() as net:
        daemons, waits = await _start_cluster(net), []
        steady = await net.hosts["h3"].join(_GROUP)
        async with net.hosts["h1"].sending(_GROUP) as stream:
            await steady.receives(stream)
            since, (leader, standby) = stream.sent, _PORTS
            for _ in range(kills):
                await daemons[leader].settles(links=len(net.cables))
                await daemons[standby].settles(switches=len(net.switches))
                await _serves(daemons[leader], {"s3"})
                await asyncio.sleep(random.random())  # never in step with the lease's renewals
                waits.append(await _kill_and_join(net, daemons[leader], stream))
                await daemons[leader].start(_config(leader))
                leader, standby = standby, leader
            await daemons[leader].settles(links=len(net.cables))
            return await _tally(steady, stream, since), waits


async def _start_cluster(net: Network) -> dict[str, Daemon]:
    """The first to start is the leader."""
    daemons = {name: Daemon(net.namespace, net.directory / name) for name in _PORTS}
    net.controllers = [f"tcp:127.0.0.1:{port}" for port in _PORTS.values()]

    async def has_leader() -> bool:
        return bool((await daemons["a"].get("status"))["role"] == "active")

    await net.etcd.start()
    for name, daemon in daemons.items():
        await daemon.start(_config(name))
        await until(has_leader, "a leader is elected")
    await net.build(_FABRIC)
    return daemons


def _config(name: str) -> str:
    return f'[openflow]\nlisten = ["127.0.0.1:{_PORTS[name]}"]\n[cluster]\netcd = ["{etcd.URL}"]\nname = "{name}"\n'


async def _kill_and_join(net: Network, leader: Daemon, stream: Sender) -> float:
    killed = time.time()
    await leader.stop(signal.SIGKILL)
    viewer = await net.hosts["h5"].join(_GROUP)
    await viewer.receives(stream)
    viewer.leave()
    return min(viewer.arrivals(stream).values()) - killed


async def _serves(daemon: Daemon, switches: set[str]) -> None:
    async def does() -> bool:
        return switches == {egress["switch"] for stream in await daemon.get("streams") for egress in stream["egresses"]}

    await until(does, f"the egresses are {sorted(switches)}")


async def _tally(viewer: Viewer, stream: Sender, since: int) -> _Tally:
    end = stream.sent
    await viewer.receives(stream)
    arrivals = viewer.arrivals(stream)
    return _Tally(end - since, sum(number not in arrivals for number in range(since, end)), viewer.duplicates)

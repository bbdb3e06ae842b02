"""How soon a large show is booked or refused on a large simulated fabric, and what joins wait meanwhile."""

import asyncio
import gc
import sys
from collections.abc import Awaitable
from statistics import median
from time import monotonic
from typing import Any

import click
import uvloop

from mcastd.api.client import post
from mcastd.model.addresses import format_address, format_mac
from mcastd.model.ports import format_dpid
from tools.benchmarks.simulated.daemon import Daemon, running_daemon
from tools.benchmarks.simulated.fabric import Fabric, Stream
from tools.benchmarks.simulated.hosts import Host
from tools.benchmarks.simulated.trials import Trials
from tools.benchmarks.simulated.workload import EGRESSES, LEAVES, RARE_QUERIES, SPINES, come_to_rest, load_streams

_CONFIG = RARE_QUERIES + '[[port]]\ncapacity = "10Gbps"\n'
_RUNNING = 200  # unbooked streams, which viewers join meanwhile
_JOIN_GAP = 0.02
_MOST_SECONDS = 5.0
_TIMEOUT = 600
_BANDWIDTHS = "2Gbps", "300Mbps", "10Mbps"  # of each channel: too much; enough to fill some spines; and little


@click.command()
@click.option("--channels", default=1000, type=click.IntRange(1, 10_000), show_default=True)
@click.option("--receivers", default=EGRESSES, type=click.IntRange(1, LEAVES - 1), show_default=True, help="Of each.")
def booking(channels: int, receivers: int) -> None:
    """Exits with 1 if an answer takes over 5 s, or if a booked channel does not reach its receivers."""
    gc.disable()  # a collection would stall every switch at once
    sys.exit(0 if uvloop.run(_play(channels, receivers)) else 1)


async def _play(count: int, receivers: int) -> bool:
    fabric = Fabric.leaf_spine(LEAVES, SPINES)
    running = fabric.plan_streams(_RUNNING, EGRESSES)
    show = fabric.plan_streams(_RUNNING + count, receivers, seed=1)[_RUNNING:]
    is_met = True
    with running_daemon(_CONFIG) as daemon:
        async with fabric.connected(daemon.port):
            await daemon.settles(switches=len(fabric.switches), links=fabric.links)
            await load_streams(fabric, running)
            await come_to_rest(daemon, fabric)
            trials = Trials(fabric, running)
            click.echo(f"with no booking: {_describe(await _joins_until(trials, asyncio.sleep(2)))}")
            for bandwidth in _BANDWIDTHS:
                is_met &= await _time_show(daemon, fabric, trials, show, bandwidth)
    return is_met


async def _time_show(daemon: Daemon, fabric: Fabric, trials: Trials, show: list[Stream], bandwidth: str) -> bool:
    body = {"channels": [_channel(number, stream, bandwidth) for number, stream in enumerate(show)]}
    began = monotonic()
    answering = asyncio.create_task(_timed_post(daemon, "book", body))
    waits = await _joins_until(trials, answering)
    answer, seconds = answering.result()
    if not answer["ok"]:
        click.echo(
            f"{bandwidth}: refused in {seconds:.1f} s, for {len(answer['refused'])} channels; {_describe(waits)}"
        )
        return seconds <= _MOST_SECONDS
    risks = f"{len(answer['at_risk'])} risks, and {answer['unchecked']} failures unchecked"
    click.echo(f"{bandwidth}: booked in {seconds:.1f} s, with {risks}; {_describe(waits)}")
    waiting = list(show)
    while waiting and monotonic() < began + _TIMEOUT:
        while waiting and fabric.delivers_to_all(waiting[-1]):
            waiting.pop()
        await asyncio.sleep(0.05)
    click.echo(
        f"  every receiver is reached after {monotonic() - began:.1f} s" if not waiting else "  some are not reached"
    )
    await come_to_rest(daemon, fabric)
    _, unbooked_in = await _timed_post(daemon, "unbook", {"names": [channel["name"] for channel in body["channels"]]})
    click.echo(f"  unbooked in {unbooked_in:.1f} s")
    await come_to_rest(daemon, fabric)
    return seconds <= _MOST_SECONDS and not waiting


async def _timed_post(daemon: Daemon, name: str, body: object) -> tuple[Any, float]:
    began = monotonic()
    answer = await asyncio.to_thread(post, daemon.socket, name, body, _TIMEOUT)
    return answer, monotonic() - began


async def _joins_until(trials: Trials, end: Awaitable[object]) -> list[float]:
    """Time one join after another, until a task or a coroutine ends."""
    ending = asyncio.ensure_future(end)
    waits = []
    while not ending.done():
        waits.append(await trials.join())
        await asyncio.sleep(_JOIN_GAP)
    return waits


def _describe(waits: list[float]) -> str:
    return f"{len(waits)} joins took {1000 * median(waits):.0f} ms, and at most {1000 * max(waits):.0f} ms"


def _channel(number: int, stream: Stream, bandwidth: str) -> dict[str, Any]:
    return {
        "name": f"Camera {number}",
        "group": format_address(stream.group),
        "source": format_address(stream.sender.address),
        "mac": format_mac(stream.sender.mac),
        "from": _place(stream.sender),
        "to": list(map(_place, stream.viewers)),
        "bandwidth": bandwidth,
    }


def _place(host: Host) -> str:
    return f"{format_dpid(host.switch.dpid)}:{host.port}"

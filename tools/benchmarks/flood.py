"""Join time on one port while another floods the daemon, against that on a quiet fabric."""

import asyncio
import itertools
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from statistics import median
from time import monotonic

import click

from mcastd.lab.hosts import Tap
from mcastd.lab.network import Network, open_lab
from mcastd.lab.traffic import Sender
from mcastd.membership import igmp
from mcastd.membership.messages import Dialect, Record, RecordType, Report
from mcastd.model.addresses import group_mac
from mcastd.model.frames import ETH_IPV4, Frame, encode_frame, with_checksum
from tools.benchmarks.contenders import GROUP, RING
from tools.benchmarks.latency import RATE, pause, timed_join, wait_for_dark

_FLOOD_RATE, _BURST = 10_000, 10
_VARIETY = 20_000  # more than any limit lets in
_MAC = bytes.fromhex("020000000099")
_MAX_GROWTH = 1.05


def _report(number: int) -> bytes:
    record = Record(RecordType.TO_EX, bytes([239, 9]) + number.to_bytes(2))
    ((destination, packet),) = igmp.encode(Report(Dialect.SOURCE_FILTERS, (record,)), bytes([10, 0, 9, 9]))
    return encode_frame(Frame(group_mac(destination), _MAC, None, ETH_IPV4, packet))


def _new_stream(number: int) -> bytes:
    group = bytes([239, 8]) + number.to_bytes(2)
    header = with_checksum(bytes.fromhex("4500001c 00000000 01110000 0a000909") + group, 10)
    return encode_frame(Frame(group_mac(group), _MAC, None, ETH_IPV4, header + bytes.fromhex("0009000900080000")))


def _new_host(number: int) -> bytes:
    """To itself, so that once it is known, its frames go nowhere."""
    mac = bytes.fromhex("02090000") + number.to_bytes(2)
    return encode_frame(Frame(mac, mac, None, 0x88B5, b""))


_FLOODS: dict[str, Callable[[int], bytes]] = {"reports": _report, "streams": _new_stream, "hosts": _new_host}


@click.command()
@click.option("--of", "kinds", multiple=True, type=click.Choice(list(_FLOODS)), default=["reports"], show_default=True)
@click.option("--rounds", default=3, type=click.IntRange(1), show_default=True, help="Quiet and flood take turns.")
@click.option("--trials", default=10, type=click.IntRange(1), show_default=True, help="Joins in a round.")
def flood(kinds: tuple[str, ...], rounds: int, trials: int) -> None:
    """Time joins on one port while another floods 10,000 packets a second.

    Exits with 1 if memory goes on growing, or if a flood of reports doubles the join time. The other floods slow
    ovs-vswitchd itself, so their times have no bound.
    """
    met = True
    for kind in kinds:
        quiet, flooded, rate, memory = asyncio.run(_measure(_FLOODS[kind], rounds, trials))
        click.echo(
            f"{rate:,.0f} {kind} a second: join {flooded:.2f} ms, against {quiet:.2f} ms; ratio {flooded / quiet:.2f}; "
            f"MiB before, and after each round: {', '.join(f'{size:.1f}' for size in memory)}"
        )
        met &= kind != "reports" or flooded <= 2 * quiet
        met &= memory[-1] <= memory[1] * _MAX_GROWTH and rate > 0.95 * _FLOOD_RATE
    sys.exit(0 if met else 1)


async def _measure(make: Callable[[int], bytes], rounds: int, trials: int) -> tuple[float, float, float, list[float]]:
    frames, quiet, flooded, rates = itertools.cycle([make(number) for number in range(_VARIETY)]), [], [], []
    async with open_lab() as net:
        await net.start(RING, {"h1": 1, "h4": 4, "loud": 4}, '[membership]\nlast_member_query_interval = "50ms"')
        wire, loud, memory = await net.hosts["h4"].tap(), await net.hosts["loud"].tap(), [_memory(net)]
        loud.capture.stop_reading()
        async with net.hosts["h1"].sending(GROUP, RATE) as stream:
            for _ in range(rounds):
                quiet += await _joins(net, stream, wire, trials)
                stop = asyncio.Event()
                sending = asyncio.create_task(_send(loud, frames, stop))
                flooded += await _joins(net, stream, wire, trials)
                stop.set()
                rates.append(await sending)
                memory.append(_memory(net))
    return median(quiet) * 1000, median(flooded) * 1000, min(rates), memory


async def _joins(net: Network, stream: Sender, wire: Tap, trials: int) -> list[float]:
    joins = []
    for _ in range(trials):
        await wait_for_dark(stream, wire)
        await pause()
        viewer, seconds = await timed_join(net, stream, wire)
        viewer.leave()
        joins.append(seconds)
    return joins


async def _send(wire: Tap, frames: Iterator[bytes], stop: asyncio.Event) -> float:
    """Returns the rate that it reached."""
    started, sent = monotonic(), 0
    while not stop.is_set():
        due = int((monotonic() - started) * _FLOOD_RATE) - sent
        for frame in itertools.islice(frames, min(due, 5 * _BURST)):
            wire.send(frame)
            sent += 1
        await asyncio.sleep(_BURST / _FLOOD_RATE)
    return sent / (monotonic() - started)


def _memory(net: Network) -> float:
    return int(Path(f"/proc/{net.daemon.process.pid}/statm").read_text().split()[1]) / 256

"""How long a viewer is dark when it migrates as a virtual machine does under libvirt."""

import asyncio
import sys
from statistics import median

import click

from mcastd.lab import shapes
from mcastd.lab.migration import VirtualMachine
from mcastd.lab.network import open_lab

_GROUPS = {"IPv4": "239.1.1.1", "IPv6": "ff05::1:1"}
_RATE = 1000
_LIMIT_MS = 1000
_FIRST_QUERIES = 1.5  # seconds, after which a new port's own queries can be of no help


@click.command()
@click.option("--moves", default=10, type=click.IntRange(2), show_default=True, help="In each unicast mode.")
def migration(moves: int) -> None:
    """Every other move deletes the old port before the RARPs. Exits with 1 on a duplicate, or a second of darkness."""
    met = True
    for mode in ("bridge", "normal"):
        outages, duplicates = asyncio.run(_measure(mode, moves))
        for family, times in outages.items():
            for order, some in (("after", times[::2]), ("before", times[1::2])):
                figures = f"median {median(some):.0f} ms, longest {max(some):.0f} ms"
                click.echo(f"{mode}, {family}, old port deleted {order} the RARPs: {figures}")
            met &= max(times) < _LIMIT_MS
        click.echo(f"{mode}: {duplicates} duplicates")
        met &= not duplicates
    sys.exit(0 if met else 1)


async def _measure(mode: str, moves: int) -> tuple[dict[str, list[float]], int]:
    outages: dict[str, list[float]] = {family: [] for family in _GROUPS}
    async with open_lab() as net:
        await net.start(shapes.from_links((1, 2), (2, 3)), {"h1": 2, "h2": 1}, f'[unicast]\nmode = "{mode}"')
        sender, guest = net.hosts.values()
        machine = await VirtualMachine.make(net, guest)
        for host in (sender, guest):
            await host.enable_ipv6()
        viewers = {family: await guest.join(group) for family, group in _GROUPS.items()}
        async with sender.sending(_GROUPS["IPv4"], _RATE) as four, sender.sending(_GROUPS["IPv6"], _RATE) as six:
            streams = {"IPv4": four, "IPv6": six}
            for number in range(moves):
                switch = "s1" if number % 2 else "s3"
                port = await machine.add_port(switch)
                await asyncio.sleep(_FIRST_QUERIES)
                since = {family: stream.sent for family, stream in streams.items()}
                await machine.migrate(switch, port, deletes_first=bool(number % 2))
                for family, viewer in viewers.items():
                    await viewer.receives(streams[family])
                    outages[family].append(1000 * viewer.outage(streams[family], since[family]).seconds)
        return outages, sum(viewer.duplicates for viewer in viewers.values())

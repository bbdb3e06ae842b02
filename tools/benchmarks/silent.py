"""The outage when a link drops its traffic with the carrier up, with BFD and without."""

import asyncio
import random
import sys
from statistics import median

import click

from mcastd.lab.network import open_lab
from tools.benchmarks.contenders import GROUP, HOSTS, NO_HOLD, RING

_BFD_MS = 50


@click.command()
@click.option("--cuts", default=10, type=click.IntRange(2), show_default=True, help="Every other one is one-way.")
def silent(cuts: int) -> None:
    """Exits with 1 on a duplicate, or an outage of 250 ms with BFD at 50 ms, or of 4 s without."""
    met = True
    for name, bfd, limit in (("BFD at 50 ms", True, 250), ("probes", False, 4000)):
        outages, duplicates = asyncio.run(_measure(bfd, cuts))
        click.echo(f"{name}: median {median(outages):.0f} ms, longest {max(outages):.0f} ms, {duplicates} duplicates")
        met &= max(outages) < limit and not duplicates
    sys.exit(0 if met else 1)


async def _measure(bfd: bool, cuts: int) -> tuple[list[float], int]:
    outages = []
    async with open_lab() as net:
        await net.start(RING, HOSTS, NO_HOLD)
        if bfd:
            await net.enable_bfd(_BFD_MS, net.cables)
        viewer = await net.hosts["h4"].join(GROUP)
        async with net.hosts["h1"].sending(GROUP) as stream:
            await viewer.receives(stream)
            for number in range(cuts):
                await net.daemon.settles(links=len(net.cables))
                await asyncio.sleep(random.uniform(1, 2))  # never in step with the probes
                tree, since = (await net.daemon.get("streams"))[0]["trees"][0], stream.sent
                cable = net.cables_of(tree)[1]
                ports = [tree["ports"][1]] if number % 2 else [cable.a_port, cable.b_port]
                await net.silence(*ports)
                await viewer.receives(stream)
                outages.append(1000 * viewer.outage(stream, since).seconds)
                await net.unsilence(*ports)
                if bfd:
                    await net.bfd_is_up(_BFD_MS)
        return outages, viewer.duplicates

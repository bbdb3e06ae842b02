"""The outage when each link of a mesh is cut, and again after all have returned."""

import asyncio
import sys
from statistics import median

import click

from mcastd.lab import shapes
from mcastd.lab.network import open_lab

_GROUP = "239.1.1.1"


@click.command()
@click.option("--passes", default=2, type=click.IntRange(1), show_default=True)
def cuts(passes: int) -> None:
    """Cut every link of 8 switches in turn, with viewers on all. Exits with 1 on a duplicate, or 100 ms of outage."""
    outages, duplicates = asyncio.run(_measure(passes))
    hit = [outage for outage in outages if outage]
    click.echo(f"{len(outages)} cuts, of which {len(hit)} cost packets; {duplicates} duplicates")
    click.echo(f"outage of the worst-hit viewer: median {median(hit):.1f} ms, longest {max(hit):.1f} ms")
    sys.exit(1 if duplicates or max(hit) >= 100 else 0)


async def _measure(passes: int) -> tuple[list[float], int]:
    """Each figure covers the cut, the new backup, and the link's return."""
    outages = []
    async with open_lab() as net:
        await net.start(shapes.mesh(8))
        sender, *others = net.hosts.values()
        viewers = [await host.join(_GROUP) for host in others]
        async with sender.sending(_GROUP) as stream:
            await asyncio.gather(*(viewer.receives(stream) for viewer in viewers))
            await net.daemon.settles()
            for cable in net.cables * passes:
                since = stream.sent
                for change, links in ((net.cut, len(net.cables) - 1), (net.mend, len(net.cables))):
                    await change(cable)
                    await net.daemon.settles(links=links)
                    await asyncio.gather(*(viewer.receives(stream) for viewer in viewers))
                outages.append(1000 * max(viewer.outage(stream, since).seconds for viewer in viewers))
        return outages, sum(viewer.duplicates for viewer in viewers)

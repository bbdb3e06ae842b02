"""Loss, duplication and reordering while trees are swapped on real OVS."""

import asyncio
import sys

import click

from mcastd.lab.network import open_lab
from mcastd.lab.seesaw import Seesaw, Tally


@click.command()
@click.option("--total", default=4000, type=click.IntRange(200), show_default=True, help="Packets a second of the 200.")
def swaps(total: int) -> None:
    """Swap one stream 50 times, and 200 streams together 6 times. Exits with 1 on a loss or a duplicate."""
    clean = True
    for streams, rounds, rate in ((1, 50, 2000), (200, 6, total)):
        tally = asyncio.run(_measure(streams, rounds, rate))
        counts = ", ".join(f"{count} {what}" for what, count in tally._asdict().items())
        click.echo(f"{streams} x {rate // streams} packets a second: {counts}")
        clean &= (tally.swaps, tally.lost, tally.duplicates) == (streams * rounds, 0, 0)
    sys.exit(0 if clean else 1)


async def _measure(streams: int, rounds: int, rate: int) -> Tally:
    async with open_lab() as net:
        return await (await Seesaw.start(net, streams)).run(rounds, rate)

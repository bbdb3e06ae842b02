"""What the loss of a bond's member costs streams that cross it both ways, on real OVS."""

import asyncio
import sys
from statistics import median

import click

from mcastd.lab.bonds import MEMBERS, MODES, bonded_site, members_work
from mcastd.lab.network import open_lab
from mcastd.lab.traffic import sending_in_turn

_STREAMS = 4  # each way
_RATE = 500  # packets a second, of each stream
_LONGEST = 0.1


@click.command()
@click.option("--rounds", default=3, type=click.IntRange(1), show_default=True, help="Each cuts both members in turn.")
def bonds(rounds: int) -> None:
    """Cut each member of a bond, in each mode. Exits with 1 on a duplicate, or an outage of 100 ms."""
    is_met = True
    for mode in MODES:
        outages, duplicates = asyncio.run(_cut_members(mode, rounds))
        costly = [outage for outage in outages if outage] or [0.0]
        click.echo(
            f"{mode}: {len(outages)} cuts; of those that cost packets, the median took {1000 * median(costly):.0f} ms "
            f"and the longest {1000 * max(costly):.0f} ms; {duplicates} duplicates"
        )
        is_met &= max(outages) < _LONGEST and not duplicates
    sys.exit(0 if is_met else 1)


async def _cut_members(mode: str, rounds: int) -> tuple[list[float], int]:
    """Return the worst stream's outage for each cut, with the mend that follows it, and the duplicates in all."""
    async with open_lab() as lab, bonded_site(lab, mode) as site:
        flows = []
        for number, (source, target) in enumerate((("in1", "out1"), ("out1", "in1"))):
            groups = [f"239.{number + 1}.0.{index + 1}" for index in range(_STREAMS)]
            viewer = await site.hosts[target].join_all(groups)
            flows += [(sender, viewer) for sender in await site.hosts[source].senders(groups)]

        async def all_arrive() -> None:
            await asyncio.gather(*(viewer.receives(sender, count=100) for sender, viewer in flows))

        outages = []
        async with sending_in_turn([sender for sender, _ in flows], _RATE * len(flows)):
            await all_arrive()
            for member in MEMBERS * rounds:
                since = {sender: sender.sent for sender, _ in flows}
                await site.hypervisors[2].ip(f"link set {member} down")
                await all_arrive()
                await site.hypervisors[2].ip(f"link set {member} up")
                await members_work(lab, mode)
                await all_arrive()
                outages.append(max(viewer.outage(sender, since[sender]).seconds for sender, viewer in flows))
        return outages, sum(viewer.duplicates for viewer in {viewer for _, viewer in flows})

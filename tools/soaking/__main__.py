import asyncio
import secrets
import sys

import click

from mcastd.lab.network import open_lab
from mcastd.lab.processes import LabError
from tools.soaking.schedule import soak


@click.command()
@click.option("--seconds", default=600, type=click.IntRange(10, 3000), show_default=True, help="Of upsets.")
@click.option("--seed", type=int, help="Repeats the upsets of an earlier run.")
def main(seconds: int, seed: int | None) -> None:
    """Mixes joins, leaves, cuts, switch restarts and daemon kills on real OVS.

    Exits with 1 if a member goes unserved, a stream leaks, an entry is stray, an alarm is false, or memory grows.
    """
    seed = secrets.randbelow(1_000_000) if seed is None else seed
    click.echo(f"seed {seed}")
    try:
        faults = asyncio.run(_run(seconds, seed))
    except LabError as error:
        faults = [str(error)]
    click.echo("\n".join(f"FAULT: {fault}" for fault in faults) or "passed")
    sys.exit(1 if faults else 0)


async def _run(seconds: int, seed: int) -> list[str]:
    async with open_lab() as net:
        return await soak(net, seconds, seed, click.echo)


if __name__ == "__main__":
    main(prog_name="tools/soak")

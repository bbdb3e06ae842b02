"""The entries that `protection = "detour"` saves, counted from the trees and detours that the engine's methods give."""

from pathlib import Path
from random import Random
from statistics import fmean

import click

from mcastd.engine.algorithms.detour import way_round
from mcastd.sim.loading import load
from mcastd.sim.network import Network
from mcastd.sim.planning import Choices, plan_trees
from tools.benchmarks.data import data_option

_VIEWERS = 10
_GROUPS_OF_A_TRUNK = 2
_LEAVES, _SPINES = 192, 8


@click.command()
@data_option
@click.option("--streams", default=1000, type=click.IntRange(1), show_default=True)
@click.option("--sample", default=30, type=click.IntRange(1), show_default=True, help="Streams that are planned.")
def entries(data: Path, streams: int, sample: int) -> None:
    """Count the entries of streams with ten viewers each. Both ways of protection have the same detours."""
    leaf_spine = load(f"leaf-spine:{_LEAVES}x{_SPINES}")
    leaves = [switch for switch, links in leaf_spine.topology.into.items() if len(links) == _SPINES]
    kdl = load(str(data / "topologies" / "zoo" / "Kdl.gml"))
    for name, network, edges in (("leaf-spine", leaf_spine, leaves), ("Kdl", kdl, sorted(kdl.reachable(0)))):
        topology = network.topology
        paths = [way_round(link, topology, lambda hop: True) for link in topology.weights]
        fixed = sum(len(path) for path in paths if path) + _GROUPS_OF_A_TRUNK * len(paths)
        alone, with_backups = _entries_of_a_stream(network, edges, sample)
        backup, detour = (fixed + streams * each for each in (with_backups, alone))
        click.echo(
            f"{name}: {sum(map(bool, paths)):,} of {len(paths):,} directions have a detour, in {fixed:,} entries"
        )
        click.echo(f"  a stream has {with_backups:.0f} entries with backups, and {alone:.0f} without")
        click.echo(f"  {streams:,} streams: {backup:,.0f} and {detour:,.0f} in all; {1 - detour / backup:.0%} is saved")


def _entries_of_a_stream(network: Network, edges: list[int], sample: int) -> tuple[float, float]:
    """Return the mean without backups and with them. A tree has one entry for each link."""
    chance = Random(0)
    alone, with_backups = [], []
    for _ in range(sample):
        root, *viewers = chance.sample(edges, 1 + _VIEWERS)
        trees = plan_trees(network, root, viewers, Choices(protection="backup")).trees
        at_the_edges = 1 + _VIEWERS
        alone.append(at_the_edges + len(trees[0].links))
        with_backups.append(at_the_edges + sum(len(tree.links) for tree in trees))
    return fmean(alone), fmean(with_backups)

"""Where the outside data is."""

import json
from collections.abc import Iterator
from pathlib import Path
from random import Random
from typing import NamedTuple

import click

from mcastd.sim.loading import load
from mcastd.sim.network import Network

TISCALI = "rocketfuel-3257/weights.intra"

_OTHERS = [f"topohub:{key}" for key in ("sndlib/germany50", "sndlib/ta2", "gabriel/150/0", "gabriel/100/1")]
_OTHERS += ["waxman:100", "random:100", "leaf-spine:32x4"]

data_option = click.option(
    "--data",
    type=click.Path(exists=True, file_okay=False, path_type=Path),
    default="../shared/data",
    show_default=True,
    help="The folder with cases/, steiner/ and topologies/. docs/benchmarks.md says where they come from.",
)


class Case(NamedTuple):
    network: Network
    root: int
    receivers: list[int]
    optimum: float = 0


def read_cases(data: Path) -> Iterator[Case]:
    for path in sorted((data / "cases").glob("*.json")):
        file = json.loads(path.read_text())
        names = list(dict.fromkeys(end for edge in file["edges"] for end in edge[:2]))
        number = {name: index for index, name in enumerate(names)}
        network = Network(names, [(number[a], number[b], weight) for a, b, weight in file["edges"]])
        for case in file["cases"]:
            yield Case(network, number[case["root"]], [number[name] for name in case["receivers"]], case["optimum"])


def other_cases(seed: int) -> Iterator[Case]:
    """On networks that played no part in designing the methods, and without their optima."""
    chance = Random(seed)
    for source in _OTHERS:
        network = load(source, seed=seed)
        for size in (8, 16, 30):
            root, *receivers = chance.sample(sorted(network.reachable(0)), size)
            yield Case(network, root, receivers)

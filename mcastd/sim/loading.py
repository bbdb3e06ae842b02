"""A network from whatever the user named: a file in any format, or a generated topology."""

import os
import re
from collections.abc import Callable
from functools import partial
from pathlib import Path

from mcastd.sim import generators
from mcastd.sim.draft import Draft
from mcastd.sim.errors import InputError
from mcastd.sim.formats import dot, edge_list, gml, graphml, networkx_json, steinlib
from mcastd.sim.formats.text import read_text
from mcastd.sim.network import Network
from mcastd.sim.weights import build

_BY_SUFFIX: dict[str, Callable[[str], Draft]] = {
    ".gml": gml.read,
    ".graphml": graphml.read,
    ".json": networkx_json.read,
    ".dot": dot.read,
    ".gv": dot.read,
    ".stp": steinlib.read,
    ".intra": edge_list.read_rocketfuel,
    ".csv": edge_list.read,
    ".tsv": edge_list.read,
}
_BY_CONTENT = {
    r"\A\s*<": graphml.read,
    r'\A\s*\{\s*"': networkx_json.read,
    r"^[ \t]*section graph\b": steinlib.read,
    r"(^|\*/)[ \t]*(strict\s+)?(di)?graph\b[^\n\[{]{0,200}\s{0,20}\{": dot.read,
    r"^[ \t]*graph\s{0,20}\[": gml.read,
}


def load(source: str, weight: str | None = None, seed: int = 0) -> Network:
    kind, colon, size = source.partition(":")
    try:
        if colon and kind in generators.KINDS and not os.path.exists(source):
            network = build(generators.generate(kind, size, seed), weight)
            network.redraw = partial(load, source, weight)
            return network
        text = read_text(Path(source))
        return build(_reader(Path(source), text)(text), weight)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def _reader(path: Path, text: str) -> Callable[[str], Draft]:
    guesses = (read for pattern, read in _BY_CONTENT.items() if re.search(pattern, text[:8192], re.I | re.M))
    return _BY_SUFFIX.get(path.suffix.lower()) or next(guesses, edge_list.read)

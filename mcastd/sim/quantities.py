"""The delays, capacities and loads of a network's links. They are read only when asked for, with a note on how."""

import re
from collections.abc import Callable
from dataclasses import replace

from mcastd.model.topology import Link, Topology
from mcastd.model.units import parse_duration, parse_rate
from mcastd.sim import places
from mcastd.sim.draft import DraftLink
from mcastd.sim.errors import InputError
from mcastd.sim.network import Network
from mcastd.sim.weights import check_points, number_of

DELAY_NAMES, CAPACITY_NAMES, LOAD_NAMES = ("delay", "latency"), ("capacity", "bandwidth"), ("load",)
_FIBRE = 5e-6  # seconds for each kilometre


def has(network: Network, names: tuple[str, ...]) -> str | None:
    return next((name for name in names if any(name in k.attributes for ks in network.origins for k in ks)), None)


def delays(network: Network, attribute: str | None = None) -> dict[Link, float]:
    """In seconds, for each direction."""
    if key := has(network, (re.sub(r"\s*[(\[].*", "", attribute.lower()),) if attribute else DELAY_NAMES):
        return dict.fromkeys(network.topology.weights, 0.0) | _read(
            network, key, "delays", 1e-3, "ms", parse_duration, "count as 0 ms"
        )
    if attribute:
        raise InputError(f'no link has "{attribute}"')
    if not network.geographic:
        raise InputError('no link has a "delay", and no node a latitude; name another attribute with --delay')
    _note(network, "delays are those of fibre along the great circle")
    known = network.places
    return {
        link: _FIBRE * places.distance(known[link.tail], known[link.head], True) if link.tail in known else 0
        for link in network.topology.weights
    }


def directed(network: Network) -> Topology:
    """Where a file gives each direction its own weight, this has those rather than their mean."""
    topology, key = network.topology, network.weight
    weights = dict(topology.weights)
    for index, (there, back) in enumerate(network.origins if key else ()):
        weights[network.link(index)], weights[network.link(index).reverse()] = (
            number_of(k, str(key)) for k in (there, back)
        )
    if weights == topology.weights:
        return topology
    _note(network, "a pair of trees takes each direction's own weight")
    into = {head: tuple((link, weights[link]) for link, _ in links) for head, links in topology.into.items()}
    return replace(topology, weights=weights, into=into)


def capacities(network: Network, otherwise: str = "have no limit") -> dict[Link, float]:
    """In bits a second. `otherwise` is what the note says of the links that are missing."""
    key = has(network, CAPACITY_NAMES)
    return _read(network, key, "capacities", 1e6, "Mb/s", parse_rate, otherwise) if key else {}


def loads(network: Network) -> dict[Link, float]:
    key = has(network, LOAD_NAMES)
    return _read(network, key, "loads", 1e6, "Mb/s", parse_rate, "are idle") if key else {}


def _read(
    network: Network, key: str, what: str, size: float, unit: str, parse: Callable[[str], float], otherwise: str
) -> dict[Link, float]:
    if key in network.units:
        try:
            size, unit = parse(f"1 {network.units[key]}"), network.units[key]
        except ValueError:
            raise InputError(
                f'the heading of "{key}" has the unit "{network.units[key]:.20}"; expected one like {unit}'
            ) from None

    def value(link: DraftLink) -> float:
        raw = link.attributes[key]
        if not (isinstance(raw, str) and re.search(r"\d\s*[^\W\d_][^\d]*$", raw)):
            return size * number_of(link, key)
        try:
            return parse(raw)
        except ValueError as error:
            raise InputError(f"{link}: its {key} {error!s:.200}") from None

    check_points([link for both in network.origins for link in both], key)
    found: dict[Link, float] = {}
    for index, (there, back) in enumerate(network.origins):
        for link, origins in ((network.link(index), (there, back)), (network.link(index).reverse(), (back, there))):
            if origin := next((origin for origin in origins if key in origin.attributes), None):
                found[link] = value(origin)
    _note(network, f'{what} are the attribute "{key}", in {unit} unless it has a unit')
    if lacking := len(network.links) - len(found) // 2:
        _note(network, f'links that lack "{key}" {otherwise}: {lacking}')
    return found


def _note(network: Network, text: str) -> None:
    if text not in network.notes:
        network.notes.append(text)

"""The delays, capacities and loads of a network's links. They are read only when asked for, with a note on how."""

import re
from collections.abc import Callable
from dataclasses import replace
from math import inf

from mcastd.engine.algorithms.constraints import Load
from mcastd.model.topology import Link, Topology
from mcastd.model.units import parse_duration, parse_rate
from mcastd.sim import places
from mcastd.sim.draft import DraftLink
from mcastd.sim.errors import InputError
from mcastd.sim.network import Network
from mcastd.sim.weights import CAPACITY_NAMES, DELAY_NAMES, LOAD_NAMES, check_points, number_of


def _attribute(network: Network, names: tuple[str, ...]) -> str | None:
    """Return the first of these attributes that any link has."""
    return next((name for name in names if any(name in k.attributes for ks in network.origins for k in ks)), None)


def has_delays(network: Network) -> bool:
    """Return whether the links state their delays."""
    return _attribute(network, DELAY_NAMES) is not None


def link_state(network: Network, delay: str | None = None) -> tuple[dict[Link, float], dict[Link, Load]]:
    """Return the delays and loads that a user's function sees. It may need none, so a bad value is only noted."""

    def or_nothing(what: str, read: Callable[[], dict[Link, float]]) -> dict[Link, float]:
        try:
            return read()
        except InputError as error:
            network.note(f"your function sees no {what}, because of this: {error}")
            return {}

    is_timed = delay or has_delays(network) or network.geographic
    known_delays = or_nothing("delays", lambda: delays(network, delay)) if is_timed else {}
    sizes = or_nothing("capacities", lambda: capacities(network))
    used = or_nothing("loads", lambda: loads(network))
    return known_delays, {link: Load(used.get(link, 0), sizes.get(link, inf)) for link in network.topology.weights}


def delays(network: Network, attribute: str | None = None) -> dict[Link, float]:
    """In seconds, for each direction."""
    if key := _attribute(network, (re.sub(r"\s*[(\[].*", "", attribute.lower()),) if attribute else DELAY_NAMES):
        return dict.fromkeys(network.topology.weights, 0.0) | _read(
            network, key, "delays", 1e-3, "ms", _parse_delay, "count as 0 ms"
        )
    if attribute:
        raise InputError(f'no link has "{attribute}"')
    if not network.geographic:
        raise InputError('no link has a "delay", and no node a latitude; name another attribute with --delay')
    network.note("delays are those of fibre along the great circle")
    known = network.places
    return {
        link: places.FIBRE_DELAY * places.distance(known[link.tail], known[link.head], True)
        if link.tail in known
        else 0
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
    network.note("a pair of trees takes each direction's own weight")
    into = {head: tuple((link, weights[link]) for link, _ in links) for head, links in topology.into.items()}
    return replace(topology, weights=weights, into=into)


def capacities(network: Network, otherwise: str = "have no limit") -> dict[Link, float]:
    """In bits a second. `otherwise` is what the note says of the links that are missing."""
    key = _attribute(network, CAPACITY_NAMES)
    return _read(network, key, "capacities", 1e6, "Mb/s", parse_rate, otherwise) if key else {}


def loads(network: Network) -> dict[Link, float]:
    key = _attribute(network, LOAD_NAMES)
    return _read(network, key, "loads", 1e6, "Mb/s", parse_rate, "are idle") if key else {}


def _parse_delay(text: str) -> float:
    return parse_duration(text.lower())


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
    network.note(f'{what} are the attribute "{key}", in {unit} unless it has a unit')
    if lacking := len(network.links) - len(found) // 2:
        network.note(f'links that lack "{key}" {otherwise}: {lacking}')
    return found

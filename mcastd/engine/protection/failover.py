"""Which backup each stream takes when each of its links fails. That is decided in advance, and only looked up then."""

from collections.abc import Iterable, Iterator
from typing import TypeAlias

from mcastd.engine.protection.following import can_replace
from mcastd.engine.protection.risks import Risk, behind
from mcastd.engine.routes import Route, Routes
from mcastd.model.streams import Tag
from mcastd.model.topology import Link, Topology

Move: TypeAlias = tuple[Route, Tag]

_LINKS_AT_ONCE = 64


def decide_some(routes: Routes, topology: Topology) -> None:
    """Decide for a few of the streams whose trees have changed."""
    work = 0
    while routes.undecided and work < _LINKS_AT_ONCE:
        (stream,) = routes.undecided.take(1)
        if route := routes.by_stream.get(stream):
            links = [link.canonical() for link in routes.active_tree(route).links] if route.backups else []
            route.fallbacks = _rank(routes, route, links, topology)
            work += len(links)
        work += 1


def moves(routes: Routes, cable: Link, topology: Topology) -> Iterator[list[Move]]:
    """The failovers for the loss of `cable`: first those that were decided, and then any of streams that just changed.

    This changes nothing, and nothing comes before it.
    """
    decided, undecided, installed, distrusted = [], [], routes.is_installed, routes.distrusted
    for route in routes.active_on(cable):
        if route.root in topology.frozen:
            continue
        if route.fallbacks is None:
            undecided.append(route)
            continue
        for tag in route.fallbacks.get(cable, ()):
            if installed(tag) and tag not in distrusted:
                decided.append((route, tag))
                break
    yield decided
    yield [(route, first) for route in undecided if (first := _first_ready(routes, route, cable, topology))]


def _first_ready(routes: Routes, route: Route, cable: Link, topology: Topology) -> Tag | None:
    """There is no time to rank them, beyond preferring one that avoids the link's switches."""
    active, trees = routes.active_tree(route), routes.trees
    tags = [tag for tag in route.standbys if tag not in routes.distrusted]
    for tag in sorted(tags, key=lambda tag: (cable.tail in trees[tag]) + (cable.head in trees[tag])):
        if not trees[tag].uses(cable) and routes.is_installed(tag) and can_replace(trees[tag], active, topology):
            return tag
    return None


def _rank(routes: Routes, route: Route, cables: Iterable[Link], topology: Topology) -> dict[Link, tuple[Tag, ...]]:
    """For each link, the backups that avoid it, with the best first.

    A link may be only the first report of a dead switch or a cut duct. So the best backup exposes the fewest egresses
    to those that were safe from them, then the fewest in all, and then costs least.
    """
    active, trees = routes.active_tree(route), routes.trees
    usable = [tag for tag in route.standbys if can_replace(trees[tag], active, topology)]
    ranked = {cable: tuple(tag for tag in usable if not trees[tag].uses(cable)) for cable in cables}
    if any(len(tags) > 1 for tags in ranked.values()):
        now, nobody = behind(active, topology), frozenset[int]()
        then = {tag: (behind(trees[tag], topology), trees[tag].cost(topology)) for tag in usable}

        def harm(tag: Tag, suspects: list[Risk]) -> tuple[int, int, float]:
            exposed, cost = then[tag]
            hit = [(exposed[risk], now.get(risk, nobody)) for risk in suspects if risk in exposed]
            return sum(len(new - old) for new, old in hit), sum(len(new) for new, _ in hit), cost

        for cable, tags in ranked.items():
            if len(tags) > 1:
                suspects: list[Risk] = [cable.tail, cable.head, *topology.risks_on(cable)]
                ranked[cable] = tuple(tag for _, tag in sorted((harm(tag, suspects), tag) for tag in tags))
    return ranked

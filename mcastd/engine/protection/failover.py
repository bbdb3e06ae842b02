"""Which backup each stream takes when each of its links fails. That is decided in advance, and only looked up then."""

from collections.abc import Iterable, Iterator
from typing import TypeAlias

from mcastd.engine.algorithms.backups.following import can_replace
from mcastd.engine.algorithms.backups.risks import Risk, behind
from mcastd.engine.conditions import Conditions
from mcastd.engine.route import Route
from mcastd.engine.routes import Routes
from mcastd.model.streams import Tag
from mcastd.model.topology import Link, Topology

Move: TypeAlias = tuple[Route, Tag]

_LINKS_AT_ONCE = 64


def decide_some(routes: Routes, topology: Topology) -> None:
    """Decide for a few of the streams whose trees have changed."""
    work = 0
    while routes.undecided and work < _LINKS_AT_ONCE:
        (route,) = routes.undecided.take(1)
        if not route.ended:
            links = [link.canonical() for link in routes.active_tree(route).links] if route.backups else []
            route.fallbacks = _rank(routes, route, links, topology)
            work += len(links)
        work += 1


def moves(routes: Routes, cable: Link, topology: Topology, conditions: Conditions) -> Iterator[list[Move]]:
    """The failovers for the loss of `cable`: first those that were decided, and then those that need a look.

    Nothing comes before this. All that it changes is the ledger, where the highest priority takes its room first.
    """
    decided, others, installed, distrusted = [], [], routes.is_installed, routes.distrusted
    for route in routes.active_on(cable):
        if route.root in topology.disconnected:
            continue
        if route.fallbacks is None or route.profile.bandwidth:
            others.append(route)
            continue
        for tag in route.fallbacks.get(cable, ()):
            if installed(tag) and tag not in distrusted:
                decided.append((route, tag))
                break
    yield decided
    others.sort(key=lambda route: -route.profile.priority)
    yield [(route, first) for route in others if (first := _first_ready(routes, route, cable, topology, conditions))]


def _first_ready(routes: Routes, route: Route, cable: Link, topology: Topology, conditions: Conditions) -> Tag | None:
    """If they have not been ranked there is no time for that, beyond preferring one that avoids the link's switches."""
    active, trees = routes.active_tree(route), routes.trees
    if route.fallbacks is None:
        usable = [t for t in route.standbys if not trees[t].uses(cable) and can_replace(trees[t], active, topology)]
        tags = tuple(sorted(usable, key=lambda tag: (cable.tail in trees[tag]) + (cable.head in trees[tag])))
    else:
        tags = route.fallbacks.get(cable, ())
    for tag in tags:
        if routes.is_installed(tag) and tag not in routes.distrusted:
            if not route.profile.bandwidth:
                return tag
            if all(conditions.fits(route, link) for link in trees[tag].links):
                routes.ledger.hold(route, routes.needs(route, trees[tag], route.admitted))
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

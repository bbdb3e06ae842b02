"""Choosing which of the links that are up go into the topology.

A link is left out while it is held down after a failure, is avoided for its loss, is too small for the edges' frames,
or is drained. Some of those are used all the same, in that order, to keep the fabric in one piece: a drained switch
keeps one link, and a failure may bring others back.
"""

from collections.abc import Container, Iterable, Mapping
from dataclasses import dataclass

from networkx.utils import UnionFind

from mcastd.fabric.small_links import unavoidable
from mcastd.model.ports import SwitchId
from mcastd.model.topology import Link

_MUCH_LESS_LOSS = 4  # by this factor a lossy link must be better than the one in use, to take its place


@dataclass(frozen=True, slots=True)
class LinkChoice:
    """All that decides which links are used, at one moment. Each link is in its canonical direction."""

    up: list[Link]
    in_use: Container[Link]  # those of the present topology
    costly: Container[Link]  # those of `in_use` that are used only for want of another
    drained: Mapping[Link, int]  # each with the number of drains that cover it
    inherited: Container[Link]  # those of `drained` that an earlier run had kept in use
    small: Mapping[Link, int]  # each with its MTU
    avoided: Mapping[Link, float]  # each with its loss
    disconnected: frozenset[SwitchId]

    def needed_despite_hold(self, held: list[Link]) -> list[Link]:
        """Return the held links that are the only way, or the only way that is large enough. Earlier ones go first."""
        is_held = set(held).__contains__
        working = [link for link in self.up if not is_held(link) and (link in self.in_use or link not in self.drained)]
        working = self._changeable(working)
        held = self._changeable(held)
        sound = [link for link in working if link not in self.small]
        needed = _joining(sound, [link for link in held if link not in self.small])
        if self.small:
            needed += _joining(working + needed, held)
        return needed

    def usable(self, held: Container[Link]) -> list[Link]:
        """Return the links to use at their own weights."""
        usable = [link for link in self.up if link not in self.drained and link not in held]
        if self.avoided:
            usable = self._without_lossy(usable)
        if self.small:
            usable = self._without_small(usable)
        spare = [link for link in self.drained if link not in held]
        spare.sort(key=self._rank_drained)
        return usable + _joining(usable, spare) if spare else usable

    def needed_by_colour(self, usable: Container[Link], closed: Container[Link]) -> list[Link]:
        """Return the held, lossy and small links that are the only way for legs that may not take the `closed` ones.

        A drained link is not among them, since it must be possible to empty a plane.
        """
        own = [link for link in self.up if link not in closed]
        spare = [link for link in own if link not in usable and link not in self.drained]
        if not spare:
            return []
        spare.sort(key=lambda link: (link in self.small, link in self.avoided, link not in self.in_use, link))
        return self._only_ways([link for link in own if link in usable and link not in self.drained], spare)

    def _rank_drained(self, link: Link) -> tuple[int, bool, bool, bool, Link]:
        """Return a sort key that puts first the drained link that is best kept in use."""
        return self.drained[link], link in self.small, link not in self.inherited, link not in self.in_use, link

    def _without_lossy(self, links: list[Link]) -> list[Link]:
        """Leave out the avoided links, but for those that are the only way. Small links are no other way.

        Of two lossy ways the one in use stays, unless the other is much better. Otherwise traffic that congests
        whichever link it is on would go back and forth.
        """

        def badness(link: Link) -> tuple[float, Link]:
            is_in_use = link in self.in_use and link not in self.costly
            return self.avoided[link] * (1 if is_in_use else _MUCH_LESS_LOSS), link

        lossy = sorted((link for link in links if link in self.avoided and link not in self.small), key=badness)
        kept = [link for link in links if link not in lossy]
        return kept + self._only_ways([link for link in kept if link not in self.small], lossy)

    def _without_small(self, links: list[Link]) -> list[Link]:
        """Leave out the links that are too small, but for those that no other way is larger than."""
        sound = [link for link in links if link not in self.small]
        small = [link for link in links if link in self.small]
        needed = unavoidable(self._changeable(sound), {link: self.small[link] for link in self._changeable(small)})
        kept = sound + needed + [link for link in small if not self._can_change(link) and link in self.in_use]
        return kept + _joining(kept, small)

    def _only_ways(self, present: list[Link], candidates: list[Link]) -> list[Link]:
        """Return the candidates that join two parts. A way through a switch that can take no change doesn't count."""
        needed = _joining(self._changeable(present), self._changeable(candidates))
        return needed + _joining(present + needed, candidates)

    def _changeable(self, links: list[Link]) -> list[Link]:
        return list(filter(self._can_change, links))

    def _can_change(self, link: Link) -> bool:
        return link.tail not in self.disconnected and link.head not in self.disconnected


def _joining(present: Iterable[Link], candidates: Iterable[Link]) -> list[Link]:
    """Return those candidates, taken in turn, that join two parts which are still separate."""
    parts: UnionFind[SwitchId] = UnionFind()
    for link in present:
        parts.union(link.tail, link.head)
    joining = []
    for link in candidates:
        if parts[link.tail] != parts[link.head]:
            parts.union(link.tail, link.head)
            joining.append(link)
    return joining

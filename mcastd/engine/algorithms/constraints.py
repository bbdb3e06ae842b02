"""What one stream's trees must obey, and what they would meet on each link.

Every routing policy gets the same constraints.
"""

from collections.abc import Callable, Container, Mapping
from dataclasses import dataclass, field, replace
from math import inf
from typing import NamedTuple

from mcastd.engine.algorithms.tree import Tree
from mcastd.model.ports import SwitchId
from mcastd.model.topology import Link

_ROUNDING = 1e-9


class Load(NamedTuple):
    """The traffic on one direction of a link, and how much it can carry."""

    others: float  # bits a second, without the stream itself
    capacity: float


class ExcludedLinks:
    """The links for which a test holds."""

    def __init__(self, test: Callable[[Link], bool]) -> None:
        self._test = test

    def __contains__(self, link: object) -> bool:
        return isinstance(link, Link) and self._test(link)


@dataclass(frozen=True, slots=True)
class Constraints:
    """The limits on one stream's trees, with the delays and loads to judge them by.

    On the event loop the containers are live views. A job gets copies.
    """

    full: Container[Link] = frozenset()  # the directions that lack bandwidth for the stream, or are closed to it
    max_delay: float = inf
    delays: Mapping[Link, float] = field(default_factory=dict)  # a link that is missing has yet to be measured
    rate: float = 0
    loads: Mapping[Link, Load] = field(default_factory=dict)  # only for a policy that routes by load
    largest_capacity: float = 1
    threshold: float = 0.1
    too_small: Container[Link] = frozenset()  # those of `full` that it could not take even if they were empty

    @property
    def binding(self) -> bool:
        """Whether there is any limit: a delay bound, or a full link."""
        return self.max_delay < inf or bool(self.full)

    @property
    def deadline(self) -> float:
        """The delay bound, with a margin for the rounding of a sum."""
        return self.max_delay * (1 + _ROUNDING)

    def without_bandwidth(self) -> "Constraints":
        """The constraints as they would be if no stream had reserved anything."""
        return replace(self, full=self.too_small) if self.full else self

    def arrivals(self, tree: Tree) -> dict[SwitchId, float]:
        """The delay from the root to each switch of `tree`."""
        delay = self.delays.get
        arrivals = {tree.root: 0.0}
        for link in tree.links:
            arrivals[link.head] = arrivals[link.tail] + delay(link, inf)
        return arrivals

    def late(self, tree: Tree) -> list[SwitchId]:
        """The egresses that `tree` reaches later than the delay bound."""
        if self.max_delay == inf:
            return []
        arrivals = self.arrivals(tree)
        return [switch for switch, delay in arrivals.items() if delay > self.deadline and switch in tree.egresses]

    def has_bandwidth(self, tree: Tree) -> bool:
        """Whether every link of `tree` is open to the stream, and has enough free bandwidth."""
        return not (self.full and any(link in self.full for link in tree.links))

    def allow(self, tree: Tree) -> bool:
        """Whether `tree` has the bandwidth, and meets the delay bound."""
        return self.has_bandwidth(tree) and not self.late(tree)

    def share(self, link: Link) -> float:
        """The share of the link's capacity that is used, with the stream on it."""
        others, capacity = self.loads.get(link, (0, inf))
        return (others + self.rate) / capacity if capacity else inf


UNCONSTRAINED = Constraints()

"""All that the engine knows of one stream."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from mcastd.engine.algorithms.routing.interface import Routing
from mcastd.engine.bandwidth.ledger import Direction
from mcastd.model.ports import SwitchId
from mcastd.model.profiles import Profile
from mcastd.model.streams import Stream, Tag
from mcastd.model.topology import Link


class Refusal(NamedTuple):
    """Why a viewer goes without: a direction that is full, or else the delay of its quickest path."""

    full: Direction | None
    delay: float = 0


@dataclass(slots=True, eq=False)
class Route:
    stream: Stream
    root: SwitchId
    profile: Profile
    routing: Routing
    entry_port: int | None = None
    # The egresses, in order of arrival. Their ports are given only if it `counts_ports`.
    wanted: dict[SwitchId, frozenset[int]] = field(default_factory=dict)
    admitted: dict[SwitchId, frozenset[int]] = field(default_factory=dict)
    refusals: dict[SwitchId, dict[int, Refusal]] = field(default_factory=dict)
    rate: float | None = None  # as measured at the root, in bits a second
    active: Tag | None = None
    backups: list[Tag] = field(default_factory=list)
    superseded: list[Tag] = field(default_factory=list)  # backups that stay until their successors are in
    candidate: Tag | None = None  # the tree that a swap is installing
    lower_bound: float | None = None  # proven for the present egresses and topology
    fallbacks: dict[Link, tuple[Tag, ...]] | None = None  # the backups to take for each link; None until decided
    ended: bool = False  # it may still stand in a queue
    # After a restart: the active tree's outputs to switches that have yet to connect, and the switches known to lie
    # behind those. While it has stubs, a stream is neither swapped nor protected, since no other tree could do for it.
    stubs: Mapping[SwitchId, Sequence[int]] = field(default_factory=dict)
    beyond: Collection[SwitchId] = ()
    colour: int | None = None
    twin: Route | None = None  # the other colour: a second route of this stream, or that of the stream paired with it

    @property
    def counts_ports(self) -> bool:
        return self.profile.may_refuse or (self.colour is not None and self.other_copy is None)

    @property
    def other_copy(self) -> Route | None:
        return self.twin if self.twin and self.twin.stream == self.stream else None

    @property
    def legs(self) -> tuple[Route, ...]:
        """Every route of its stream."""
        return (self, self.twin) if self.twin and self.twin.stream == self.stream else (self,)

    @property
    def lead(self) -> Route:
        """The red one stands for a pair."""
        return self.twin if self.twin and self.colour else self

    @property
    def standbys(self) -> list[Tag]:
        """Every tree that a failover may take, with the superseded last."""
        return [*self.backups, *self.superseded]

    @property
    def traffic(self) -> int:
        """What it is expected to put on each of its links."""
        bandwidth = self.profile.bandwidth
        return bandwidth if self.rate is None else round(min(self.rate, bandwidth or self.rate))

"""What is asked of the engine: each stream with its profile, and the switches that want it. No trees are kept here."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from math import inf
from typing import NamedTuple

from mcastd.engine.algorithms.routing.interface import Routing
from mcastd.model.ports import Port, SwitchId
from mcastd.model.profiles import Profile
from mcastd.model.streams import Stream
from mcastd.model.topology import Link


class Protection(NamedTuple):
    """How a stream is protected from failures. It is chosen once, from the profile."""

    live_trees: int
    backups: bool
    detours: bool = False


PROTECTIONS = {
    "none": Protection(live_trees=1, backups=False),
    "backup": Protection(live_trees=1, backups=True, detours=True),
    "detour": Protection(live_trees=1, backups=False, detours=True),
    "dual": Protection(live_trees=2, backups=False),
}


@dataclass(slots=True, eq=False)
class Demand:
    """One stream, where it enters, and how it is to be carried. Only `Engine` and `Lifecycle` write it."""

    stream: Stream
    root: SwitchId
    entry_port: int | None
    profile: Profile
    protection: Protection
    recovered: bool = False  # it ran before the daemon started, so newer streams are evicted before it
    rate: float | None = None  # as measured at the root, in bits a second
    legs: tuple[Leg, ...] = ()
    booked: frozenset[Port] = frozenset()  # these viewers outrank unbooked streams of the same priority
    copies: Mapping[Port, int] = field(default_factory=dict)  # the viewers that want several, each on another VLAN

    @property
    def traffic(self) -> int:
        """What it is expected to put on each of its links."""
        bandwidth = self.profile.bandwidth
        if self.rate is None:
            return bandwidth
        return round(min(self.rate, bandwidth or self.rate))

    @property
    def counts_ports(self) -> bool:
        """Whether the engine needs to know each viewer's port, and not only its switch."""
        is_paired = len(self.legs) == 1 and self.legs[0].colour is not None
        return self.profile.may_refuse or is_paired


@dataclass(slots=True, eq=False)
class Leg:
    """One live copy of a stream. A stream has one leg, or with dual protection a red one and a blue one.

    Each component of the engine keeps its state under the leg. `Pairs` writes `colour`, `twin` and `routing`.
    `Engine` and `Lifecycle` write the rest.
    """

    stream: Stream
    root: SwitchId
    demand: Demand
    routing: Routing
    # The egresses, in order of arrival. Their ports are given only if the demand `counts_ports`.
    wanted: dict[SwitchId, frozenset[int]] = field(default_factory=dict)
    ended: bool = False  # it may still stand in a queue
    recovered_links: tuple[Link, ...] = ()  # where it was running before the daemon started, if it has a bandwidth
    colour: int | None = None
    twin: Leg | None = None  # the other colour: this stream's other leg, or that of the stream paired with it

    @property
    def profile(self) -> Profile:
        return self.demand.profile

    @property
    def takes_detours(self) -> bool:
        """Whether its trees may take detours. A red or a blue one may not, since it would meet the other colour."""
        return self.demand.protection.detours and self.colour is None

    @property
    def is_timed(self) -> bool:
        """Whether its viewers must be reached within a delay."""
        return self.demand.profile.max_delay < inf

    @property
    def depends_on_delays(self) -> bool:
        """Whether its profile has a `max_delay` or a `max_skew`."""
        return min(self.profile.max_delay, self.profile.max_skew) < inf

    @property
    def sibling(self) -> Leg | None:
        """The other leg of the same stream, if it has two."""
        return self.twin if self.twin and self.twin.demand is self.demand else None

    @property
    def lead(self) -> Leg:
        """The leg that stands for a pair, which is the red one. A single leg stands for itself."""
        return self.twin if self.twin and self.colour else self


def by_priority(leg: Leg) -> tuple[int, bool]:
    """A sort key that puts the highest priority first, and within a priority the booked streams."""
    return -leg.demand.profile.priority, not leg.demand.booked

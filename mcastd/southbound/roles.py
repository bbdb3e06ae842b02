"""A daemon's roles. In a cluster they are OpenFlow's, by which the switches keep a deposed leader from writing.

A switch refuses a request to be master or slave whose generation ID is below the highest that it has seen. So a daemon
first asks what that is.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

from mcastd.model.ports import Port, SwitchId

_SPAN = 1 << 64


class Standby:
    """The role of a daemon that holds its connections as a slave, and only reads through them."""


class Sighting(NamedTuple):
    """The last that one switch passed on from another daemon."""

    instance: int
    name: str
    switch: SwitchId
    serves: bool  # False if it stands aside
    at: float


@dataclass(slots=True, frozen=True)
class Aside:
    """The role of a daemon without a cluster that leaves its switches to another.

    It asks for no OpenFlow role, since a slave could neither ask nor hear whether the other is still there.
    """

    sightings: tuple[Sighting, ...]
    probed_ports: frozenset[Port]  # the trunks on which an older release's probes arrive


@dataclass(slots=True)
class Term:
    """One daemon's time as the leader."""

    generation: int
    is_undisputed: Callable[[], bool]  # whether its lease is known to hold, so that there can be no newer leader
    claimed: set[SwitchId] = field(default_factory=set)

    def claim(self, switch: SwitchId, seen: int) -> int | None:
        """The generation to give a switch that has `seen` this one, or None if that is a newer leader's."""
        ahead = (seen - self.generation) % _SPAN
        if ahead < _SPAN // 2 and (ahead or switch not in self.claimed):
            if self.is_undisputed():
                self.generation = (seen + 1) % _SPAN
            elif ahead:
                return None
        self.claimed.add(switch)
        return self.generation


Role: TypeAlias = Term | Standby | Aside | None  # None: it serves without a cluster

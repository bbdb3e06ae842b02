"""Borders: the edges that lead to other daemons' domains, what is heard on each, and which uplink is used.

A border sends a hello every second. The far switch returns it by itself, and gives a copy to its own daemon. So a
border whose link has failed can be told from one whose neighbour has merely lost its daemon.
"""

from collections.abc import Collection, Hashable, Iterable
from dataclasses import dataclass
from enum import Enum, IntEnum
from typing import NamedTuple

from mcastd.fabric.lldp import BorderHello
from mcastd.model.addresses import Mac
from mcastd.model.ports import BORDER_MAC_PREFIX, Port

_LOST_HELLOS = 3
_ABSENT_HELLOS = 2  # after which the neighbour's daemon counts as away
_ABANDONED_HELLOS = 30  # after which it is not expected back soon
_HOLD_TIME = 3.0  # for which another uplink must be better than one that still passes frames


class BorderState(Enum):
    UNHEARD = "unheard"  # no hello has come back, so the far end may be no border at all
    UP = "up"
    UNATTENDED = "unattended"  # the far switch forwards, but its daemon is not heard
    SILENT = "silent"  # hellos have stopped coming back


class Grade(IntEnum):
    """How well a border works as an uplink. A daemon's restart leaves that as it is."""

    WORKS = 0
    DOUBTFUL = 1  # it has never been heard, or its neighbour's daemon has long been away
    FAILED = 2


@dataclass(slots=True)
class Contact:
    """What one border has heard since it came up. Time is counted in the hellos that it has sent."""

    since: float  # when its grade last changed
    neighbour: BorderHello | None = None  # the last from the other side
    has_echoed: bool = False
    unechoed: int = 0
    unheard: int = 0  # since the neighbour's last

    @property
    def state(self) -> BorderState:
        if not self.has_echoed:
            return BorderState.UNHEARD
        if self.unechoed > _LOST_HELLOS:
            return BorderState.SILENT
        # A link that is falling silent loses both kinds of hello together.
        has_echoed_since = self.unechoed < self.unheard - 1
        is_away = self.unheard > _ABSENT_HELLOS and has_echoed_since
        return BorderState.UNATTENDED if is_away else BorderState.UP

    @property
    def grade(self) -> Grade:
        if self.state is BorderState.SILENT:
            return Grade.FAILED
        is_doubtful = self.state is BorderState.UNHEARD or self.unheard > _ABANDONED_HELLOS
        return Grade.DOUBTFUL if is_doubtful else Grade.WORKS

    @property
    def leads_nowhere(self) -> bool:
        """Whether the link is silent, or the far end is known to drop what it gets."""
        return self.state is BorderState.SILENT or (self.neighbour is not None and not self.neighbour.forwards)


class Uplink(NamedTuple):
    port: Port
    number: int
    part: Hashable
    forwards: bool
    is_connected: bool  # or else its switch can be told neither to stop nor to start
    is_drained: bool


class Borders:
    """Owns the contact of each border that is up, and the list of the uplinks that stand by."""

    def __init__(self, run: int) -> None:
        """`run` is a random number, by which this domain's probes are told from those of others."""
        self.mac: Mac = BORDER_MAC_PREFIX + (run % (1 << 24)).to_bytes(3)
        self.contacts: dict[Port, Contact] = {}
        self.standbys: Collection[Port] = ()

    def __contains__(self, port: Port) -> bool:
        return port in self.contacts

    def is_unattended(self, port: Port) -> bool:
        return port in self.contacts and self.contacts[port].state is BorderState.UNATTENDED

    def choose_standbys(self, uplinks: Iterable[Uplink], now: float) -> tuple[set[Port], float | None]:
        """Return all but one uplink of each part, and when a choice that is being held back may be made."""
        by_part: dict[Hashable, list[Uplink]] = {}
        for uplink in uplinks:
            by_part.setdefault(uplink.part, []).append(uplink)
        standbys: set[Port] = set()
        times = []
        for of_part in by_part.values():
            chosen, again_at = self._choose(of_part, now)
            standbys.update(uplink.port for uplink in of_part if uplink is not chosen)
            if again_at is not None:
                times.append(again_at)
        return standbys, min(times, default=None)

    def _choose(self, uplinks: list[Uplink], now: float) -> tuple[Uplink, float | None]:
        best = min(uplinks, key=self._rank)
        present = min((uplink for uplink in uplinks if uplink.forwards), key=self._rank, default=best)
        held_until = max(self.contacts[best.port].since, self.contacts[present.port].since) + _HOLD_TIME
        if present is best or self.contacts[present.port].grade is Grade.FAILED or now >= held_until:
            return best, None
        return present, held_until

    def _rank(self, uplink: Uplink) -> tuple[bool, bool, Grade, bool, int, Port]:
        """Return a sort key that puts the best first. One that can't be stopped must stay, or floods would loop."""
        can_be_stopped = uplink.is_connected or not uplink.forwards
        grade = self.contacts[uplink.port].grade
        return can_be_stopped, not uplink.is_connected, grade, uplink.is_drained, uplink.number, uplink.port

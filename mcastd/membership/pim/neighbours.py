"""The table of PIM neighbours (RFC 7761, 4.3)."""

from collections.abc import Collection, Container, Mapping
from dataclasses import dataclass
from enum import Enum, auto
from math import inf
from typing import NamedTuple

from mcastd.membership.messages import Segment
from mcastd.membership.pim.messages import HELLO_HOLDTIME, Hello, PruneDelay
from mcastd.model.addresses import Address
from mcastd.model.deadlines import Deadlines
from mcastd.model.ports import Port, SwitchId
from mcastd.model.prefixes import PrefixMap

MAX_ON_A_SEGMENT = 256


@dataclass(slots=True, eq=False)
class Neighbour:
    """One run of one router. A router that restarts is another neighbour."""

    segment: Segment
    address: Address
    since: float
    hello: Hello | None  # its latest. None if it is only remembered, as from an earlier run of mcastd

    @property
    def addresses(self) -> tuple[Address, ...]:
        return (self.address, *self.hello.secondary) if self.hello else (self.address,)

    @property
    def holdtime(self) -> float:
        return self.hello.holdtime if self.hello else HELLO_HOLDTIME


class Designated(NamedTuple):
    """A designated router, and the subnets whose senders it must see."""

    address: Address
    subnets: PrefixMap[None]


class HelloResult(Enum):
    NO_NEWS = auto()
    CHANGED = auto()  # some option has another value
    FOUND = auto()
    RESTARTED = auto()
    GONE = auto()
    NO_ROOM = auto()


class Neighbours:
    """Owns the neighbours of each segment on which mcastd speaks PIM, and their timers."""

    def __init__(self) -> None:
        self.designated: dict[Segment, Designated] = {}  # for the segments that have the DR of their LAN
        self._on_port: dict[Port, dict[Segment, dict[Address, Neighbour]]] = {}
        self._timers: Deadlines[Neighbour] = Deadlines()

    def on(self, segment: Segment) -> Mapping[Address, Neighbour]:
        return self._on_port.get(segment.port, {}).get(segment, {})

    def on_port(self, port: Port) -> list[Neighbour]:
        return [neighbour for known in self._on_port.get(port, {}).values() for neighbour in known.values()]

    def ports(self) -> Collection[Port]:
        """Return the ports that have neighbours."""
        return self._on_port.keys()

    def find(self, segment: Segment, address: Address) -> Neighbour | None:
        """Return the neighbour that has an address, as its primary or as a secondary one."""
        known = self.on(segment)
        return known.get(address) or next((each for each in known.values() if address in each.addresses), None)

    def expires_at(self, neighbour: Neighbour) -> float:
        return self._timers.get(neighbour, inf)

    def prune_delay(self, segment: Segment) -> float:
        """Return how long a prune must wait for another router to override it (RFC 7761, 4.3.3 and 4.5.1)."""
        known = self.on(segment).values()
        if len(known) < 2:
            return 0.0
        delays = [each.hello.prune_delay for each in known if each.hello and each.hello.prune_delay]
        if len(delays) < len(known):
            delays = []
        delays.append(PruneDelay())
        return max(delay.propagation for delay in delays) + max(delay.override for delay in delays)

    def on_hello(
        self, segment: Segment, address: Address, hello: Hello, preferred: Container[Address], now: float
    ) -> HelloResult:
        """Take a hello. A `preferred` router is exempt from the limit, so that forged hellos can't keep it out."""
        known = self.on(segment).get(address)
        if not hello.holdtime:
            if known:
                self._remove(known)
            return HelloResult.GONE if known else HelloResult.NO_NEWS
        if known and known.hello and known.hello.generation_id == hello.generation_id:
            result = HelloResult.NO_NEWS if known.hello == hello else HelloResult.CHANGED
            known.hello = hello
            self._start_timer(known, now)
            return result
        if known:
            self._remove(known)
        elif len(self.on(segment)) >= MAX_ON_A_SEGMENT and address not in preferred:
            return HelloResult.NO_ROOM
        self._add(Neighbour(segment, address, now, hello), now)
        return HelloResult.RESTARTED if known and known.hello else HelloResult.FOUND

    def remember(self, segment: Segment, address: Address, now: float) -> None:
        """Add a router that is known to be there, although none of its hellos has been read."""
        if address not in self.on(segment):
            self._add(Neighbour(segment, address, now, None), now)

    def forget(self, segment: Segment) -> None:
        for neighbour in list(self.on(segment).values()):
            self._remove(neighbour)

    def renew(self, segment: Segment, now: float) -> None:
        """Start a segment's timers again. Its neighbours could not be heard or greeted until now."""
        for neighbour in self.on(segment).values():
            self._start_timer(neighbour, now)
            if neighbour.hello is None:
                neighbour.since = now

    def next_deadline(self) -> float | None:
        return self._timers.next()

    def expire(self, disconnected: Container[SwitchId]) -> Neighbour | None:
        """Remove and return the neighbour whose time is up, unless its switch is away."""
        neighbour = self._timers.take()
        if neighbour.segment.port.switch in disconnected:
            return None
        self._remove(neighbour)
        return neighbour

    def _add(self, neighbour: Neighbour, now: float) -> None:
        segment = neighbour.segment
        self._on_port.setdefault(segment.port, {}).setdefault(segment, {})[neighbour.address] = neighbour
        self._start_timer(neighbour, now)

    def _start_timer(self, neighbour: Neighbour, now: float) -> None:
        if neighbour.holdtime < inf:
            self._timers.set(neighbour, now + neighbour.holdtime)
        else:
            self._timers.cancel(neighbour)

    def _remove(self, neighbour: Neighbour) -> None:
        segment = neighbour.segment
        self._timers.cancel(neighbour)
        segments = self._on_port[segment.port]
        del segments[segment][neighbour.address]
        if not segments[segment]:
            del segments[segment]
        if not segments:
            del self._on_port[segment.port]

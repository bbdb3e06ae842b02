"""mcastd as the PIM neighbour on one segment: its hellos (RFC 7761, 4.3.1), and the joins that follow them."""

from collections.abc import Callable
from math import inf

from mcastd.membership.messages import Segment
from mcastd.membership.pim.election import OWN_DR_PRIORITY
from mcastd.membership.pim.messages import HELLO_HOLDTIME, HELLO_PERIOD, Hello, JoinPrune, PruneDelay, SendPim
from mcastd.membership.pim.upstream import Upstream, Wanted
from mcastd.model.addresses import Address
from mcastd.model.deadlines import earliest
from mcastd.model.pim import PimSettings

_HELLO_GAP = 0.2  # between triggered hellos


class Speaker:
    """Owns the timer of a segment's hellos. It is silent until `start`.

    A router ignores the joins of one that it doesn't know. So while a neighbour is owed a hello, joins wait.
    """

    def __init__(self, segment: Segment, settings: PimSettings, wanted: Callable[[Address], Wanted]) -> None:
        self.segment = segment
        self.settings = settings
        self.upstream = Upstream(wanted, settings.rp)
        self.awaits_router = False  # its upstream router has not been heard since the switch was away
        self._generation_id: int | None = None  # None while it is silent
        self._hello_at = inf
        self._last_hello_at = -inf
        self._owes_hello = True

    @property
    def is_started(self) -> bool:
        return self._generation_id is not None

    def start(self, generation_id: int, now: float) -> None:
        """Begin to speak. The new generation ID makes neighbours send their hellos and joins at once."""
        self._generation_id = generation_id
        self.upstream.refresh()
        self.greet(now)

    def pause(self) -> None:
        """Fall silent, with no goodbye."""
        self._generation_id = None

    def stop_awaiting(self, address: Address) -> bool:
        """Note that a neighbour has been heard, or has gone. Return whether it is the one that was awaited."""
        was_awaited = self.awaits_router and address == self.upstream.router
        if was_awaited:
            self.awaits_router = False
        return was_awaited

    def greet(self, now: float) -> None:
        """Send a hello soon, for a neighbour that is new or has restarted."""
        self._owes_hello = True
        self._hello_at = max(now, self._last_hello_at + _HELLO_GAP)

    def configure(self, settings: PimSettings, now: float) -> list[SendPim]:
        """Take other settings. A router keeps joins by interface, so a new address needs no prunes."""
        old = self.settings
        goodbye = self.goodbye() if settings.address != old.address else []
        self.settings = settings
        if settings.rp != old.rp:
            self.upstream.set_rp(settings.rp)
        if (settings.address, settings.secondary) != (old.address, old.secondary):
            self.upstream.refresh()
            self.greet(now)
        return goodbye

    def goodbye(self) -> list[SendPim]:
        return [self._hello(holdtime=0)] if self.is_started else []

    def send(self, message: Hello | JoinPrune) -> SendPim:
        return SendPim(self.segment, self.settings.address, message)

    def next_deadline(self) -> float | None:
        if not self.is_started:
            return None
        return self._hello_at if self._owes_hello else earliest(self._hello_at, self.upstream.next_deadline())

    def on_timer(self, now: float) -> list[SendPim]:
        hellos = []
        if now >= self._hello_at:
            hellos.append(self._hello(HELLO_HOLDTIME))
            self._hello_at = now + HELLO_PERIOD
            self._last_hello_at = now
            self._owes_hello = False
        return [] if self._owes_hello else [*hellos, *map(self.send, self.upstream.on_timer(now))]

    def _hello(self, holdtime: float) -> SendPim:
        return self.send(Hello(holdtime, OWN_DR_PRIORITY, self._generation_id, PruneDelay(), self.settings.secondary))

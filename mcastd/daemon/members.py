"""IGMP between the ports and the membership router."""

from collections.abc import Callable

from mcastd.daemon.fabric import Fabric
from mcastd.daemon.journal import Journal
from mcastd.membership import igmp, router
from mcastd.membership.messages import Report
from mcastd.membership.settings import Settings
from mcastd.model.addresses import Vlan
from mcastd.model.frames import Datagram, MalformedError
from mcastd.model.ports import Port, PortKind
from mcastd.southbound.discovery import PortChanged


class Members:
    def __init__(
        self,
        settings: Settings,
        fabric: Fabric,
        journal: Journal,
        notify: Callable[[router.FilterChanged], None],
    ) -> None:
        self.router = router.Router(settings)
        self._fabric = fabric
        self._journal = journal
        self._notify = notify

    def on_igmp(self, port: Port, vlan: Vlan, datagram: Datagram, now: float) -> None:
        message = igmp.decode(datagram)
        if not isinstance(message, Report):
            self._journal.ignored["another querier's query" if message else "unknown IGMP type"] += 1
        elif self._fabric.kind(port) not in (PortKind.NEW, PortKind.EDGE):
            raise MalformedError("report on a port that is down or a trunk")
        else:
            self._apply(self.router.on_report(port, vlan, message, now), now)

    def on_port(self, change: PortChanged, now: float) -> None:
        if not change.up or change.kind is PortKind.TRUNK:
            self._apply(self.router.forget(change.port), now)
        elif change.kind is PortKind.EDGE:
            self.router.start_querying(change.port, now)

    def on_connected(self, ports: list[Port], now: float) -> None:
        """Ask again at once: reports were lost while the switch was away."""
        for port in ports:
            if self._fabric.kind(port) is PortKind.EDGE:
                self.router.start_querying(port, now)

    def on_timer(self, now: float) -> None:
        self._apply(self.router.on_timer(now), now)

    def next_deadline(self) -> float | None:
        return self.router.next_deadline()

    def _apply(self, effects: list[router.Effect], now: float) -> None:
        for effect in effects:
            match effect:
                case router.FilterChanged():
                    self._notify(effect)
                case router.SendQuery(port, vlan, query):
                    for frame in igmp.encode_query(query, self._fabric.mac(port), vlan):
                        self._fabric.send(port, frame)
                case router.Refused(port, reason):
                    self._journal.ignored[reason] += 1
                    self._journal.warn("join refused", now, port=self._fabric.describe(port), reason=reason)

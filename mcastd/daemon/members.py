"""IGMP between the ports and the membership router."""

from collections import OrderedDict, deque
from collections.abc import Callable

from mcastd.daemon.fabric import Fabric
from mcastd.daemon.journal import Journal
from mcastd.membership import igmp, router
from mcastd.membership.messages import Report
from mcastd.membership.settings import Settings
from mcastd.model.addresses import Vlan
from mcastd.model.frames import Datagram, MalformedError
from mcastd.model.ports import Port, PortKind, SwitchId
from mcastd.southbound.discovery import PortChanged

_BATCH = 4
_MAX_WAITING = 2048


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
        self._reports: OrderedDict[Port, deque[tuple[Vlan, Report]]] = OrderedDict()

    @property
    def busy(self) -> bool:
        return bool(self._reports)

    def on_igmp(self, port: Port, vlan: Vlan, datagram: Datagram) -> None:
        message, kind = igmp.decode(datagram), self._fabric.kind(port)
        if not isinstance(message, Report):
            self._journal.ignored["another querier's query" if message else "unknown IGMP type"] += 1
        elif kind is None or not kind.takes_hosts:
            raise MalformedError(f"report on a {kind.value if kind else 'down'} port")
        elif len(waiting := self._reports.setdefault(port, deque())) >= _MAX_WAITING:
            raise MalformedError("too many reports on one port")
        else:
            waiting.append((vlan, message))

    def step(self, now: float) -> None:
        """Ports take turns, a few reports at a time, so that one busy host delays neither others nor a failover."""
        for _ in range(_BATCH):
            if not self._reports:
                return
            port, waiting = self._reports.popitem(last=False)
            self._apply(self.router.on_report(port, *waiting.popleft(), now), now)
            if waiting:
                self._reports[port] = waiting

    def on_traffic(self, vlan: Vlan, now: float) -> None:
        self._apply(self.router.use_vlan(vlan), now)

    def on_port(self, change: PortChanged, now: float) -> None:
        if not change.takes_hosts:
            self._reports.pop(change.port, None)
            self._apply(self.router.forget(change.port), now)
        elif change.kind is PortKind.EDGE:
            self.router.start_querying(change.port, now)

    def on_connected(self, switch: SwitchId, ports: list[Port], now: float) -> None:
        """Ask again at once: reports were lost while the switch was away."""
        self.router.resume(switch, now)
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

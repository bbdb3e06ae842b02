"""Matching the interfaces that an NMOS registry lists to ports, by their MAC addresses."""

from collections.abc import Iterator
from itertools import chain

from mcastd.controller.events import ChannelChanged, HostChanged
from mcastd.controller.journal import Journal
from mcastd.engine.engine import Engine
from mcastd.fabric.sources import StreamLearnt
from mcastd.forwarding.model import Model
from mcastd.membership.router import MemberHostChanged
from mcastd.model.addresses import Mac
from mcastd.model.channels import Registered
from mcastd.model.ports import Port
from mcastd.model.scheduler import Events, JobQueue, Priority, Steps, Task

_GATHERING_TIME = 0.1  # hosts are heard in bursts
_AT_ONCE = 256  # channels or MAC addresses in one step


class NmosInterfaces:
    """Owns the port on which each listed MAC was last heard, and tells the engine which two ports are one receiver."""

    def __init__(self, model: Model, engine: Engine, journal: Journal) -> None:
        self._model = model
        self._engine = engine
        self._addresses = journal.addresses
        self._ports: dict[Mac, Port | None] = {}
        self._channels: dict[Mac, list[str]] = {}  # that each sender's interface sends
        self._receivers: frozenset[tuple[Mac, Mac]] = frozenset()
        self._tell_at: float | None = None
        self._latest: Registered | None = None
        self._listings = JobQueue()

    def tasks(self) -> list[Task]:
        return [
            self._listings.task("list a registry's interfaces", Priority.SERVICE),
            Task("match receivers' ports", Priority.BACKGROUND, lambda: self._tell_at, self._tell_engine),
        ]

    def port_of(self, mac: Mac | None) -> Port | None:
        port = self._ports.get(mac) if mac else None
        return port if port and port in self._model.ports else None

    def on_registered(self, registered: Registered, now: float) -> None:
        self._latest = registered
        self._listings.add(self._take_in(registered))

    def on_host(self, event: HostChanged, now: float) -> Events:
        host = self._model.hosts.get(event.key)
        return self._hear(host.key.mac, host.port, now) if host else None

    def on_viewer(self, event: MemberHostChanged, now: float) -> Events:
        reporter = event.change.reporter
        return self._hear(reporter.mac, event.key.port, now) if reporter and event.change.cause is None else None

    def on_learnt(self, event: StreamLearnt, now: float) -> Events:
        return self._hear(event.entry.mac, event.entry.port, now)

    def _take_in(self, registered: Registered) -> Steps:
        """List a registry's interfaces, and find the ports of those that are new. Hosts may be heard meanwhile."""
        if registered is not self._latest:
            return
        channels: dict[Mac, list[str]] = {}
        for count, channel in enumerate(registered.channels, 1):
            for mac in filter(None, (leg.mac for leg in channel.legs)):
                channels.setdefault(mac, []).append(channel.name)
            if not count % _AT_ONCE:
                yield None
        self._channels = channels
        unlisted = set(self._ports)
        has_new = False
        for count, mac in enumerate(chain(channels, *registered.receivers), 1):
            has_new |= mac not in self._ports
            self._ports.setdefault(mac, None)
            unlisted.discard(mac)
            if not count % _AT_ONCE:
                yield None
        for mac in unlisted:
            del self._ports[mac]
        if has_new:
            yield from self._find_ports()
        self._receivers = registered.receivers
        self._tell_soon(self._listings.now)

    def _find_ports(self) -> Steps:
        """Give each listed MAC address that has no port the one on which it was heard before it was listed."""
        for count, (mac, port) in enumerate(self._heard_so_far(), 1):
            if mac in self._ports and self._ports[mac] is None:
                yield self._hear(mac, port, self._listings.now)
            elif not count % _AT_ONCE:
                yield None

    def _heard_so_far(self) -> Iterator[tuple[Mac, Port]]:
        """Yield MAC addresses with their ports, the surest first. Each table is copied, since it may change."""
        yield from ((host.key.mac, host.port) for host in reversed(self._model.hosts.all()))
        yield from ((entry.mac, entry.port) for entry in reversed(list(self._model.sources.entries.values())))
        yield from self._addresses.ports_of_macs().items()

    def _hear(self, mac: Mac, port: Port, now: float) -> Events:
        if self._ports.get(mac, port) == port:
            return None
        self._ports[mac] = port
        self._tell_soon(now)
        return map(ChannelChanged, self._channels.get(mac, ()))

    def _tell_soon(self, now: float) -> None:
        if self._tell_at is None:
            self._tell_at = now + _GATHERING_TIME

    def _tell_engine(self, now: float) -> None:
        self._tell_at = None
        partners: dict[Port, Port] = {}
        for macs in sorted(self._receivers):
            one, other = map(self.port_of, macs)
            if one and other and one != other:
                partners |= {one: other, other: one}
        if partners != self._model.engine.partners:
            self._engine.set_partner_ports(partners)

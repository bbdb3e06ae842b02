"""Matching the interfaces that an NMOS registry lists to ports, by their MAC addresses."""

from mcastd.controller.events import ChannelChanged, HostChanged
from mcastd.controller.journal import Journal
from mcastd.engine.engine import Engine
from mcastd.fabric.sources import StreamLearnt
from mcastd.forwarding.model import Model
from mcastd.membership.router import MemberHostChanged
from mcastd.model.addresses import Mac
from mcastd.model.channels import Registered
from mcastd.model.ports import Port
from mcastd.model.scheduler import Events, Priority, Task

_GATHERING_TIME = 0.1  # hosts are heard in bursts


class Interfaces:
    """Owns the port on which each listed MAC was last heard, and tells the engine which two ports are one receiver."""

    def __init__(self, model: Model, engine: Engine, journal: Journal) -> None:
        self._model = model
        self._engine = engine
        self._addresses = journal.addresses
        self._ports: dict[Mac, Port | None] = {}
        self._channels: dict[Mac, list[str]] = {}  # that each sender's interface sends
        self._receivers: frozenset[tuple[Mac, Mac]] = frozenset()
        self._tell_at: float | None = None

    def tasks(self) -> list[Task]:
        return [Task("match receivers' ports", Priority.BACKGROUND, lambda: self._tell_at, self._tell_engine)]

    def port_of(self, mac: Mac | None) -> Port | None:
        port = self._ports.get(mac) if mac else None
        return port if port and port in self._model.ports else None

    def on_registered(self, registered: Registered, now: float) -> None:
        self._channels = {}
        for channel in registered.channels:
            for mac in filter(None, (leg.mac for leg in channel.legs)):
                self._channels.setdefault(mac, []).append(channel.name)
        listed = {*self._channels, *(mac for pair in registered.receivers for mac in pair)}
        known = {mac: port for mac, port in self._ports.items() if port}
        if not listed.issubset(self._ports):
            known = self._heard_so_far() | known
        self._ports = {mac: known.get(mac) for mac in listed}
        self._receivers = registered.receivers
        self._tell_soon(now)

    def on_host(self, event: HostChanged, now: float) -> Events:
        host = self._model.hosts.get(event.key)
        return self._hear(host.key.mac, host.port, now) if host else None

    def on_viewer(self, event: MemberHostChanged, now: float) -> Events:
        reporter = event.change.reporter
        return self._hear(reporter.mac, event.key.port, now) if reporter and event.change.cause is None else None

    def on_learnt(self, event: StreamLearnt, now: float) -> Events:
        return self._hear(event.entry.mac, event.entry.port, now)

    def _heard_so_far(self) -> dict[Mac, Port]:
        senders = {entry.mac: entry.port for entry in self._model.sources.entries.values()}
        return self._addresses.ports_of_macs() | senders | {host.key.mac: host.port for host in self._model.hosts.all()}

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
            self._engine.set_receivers(partners)

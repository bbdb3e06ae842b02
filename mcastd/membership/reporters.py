"""Which host made each join, by its MAC address, so that its joins can be found when it turns up elsewhere."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

from mcastd.membership.filters import Filter
from mcastd.membership.member import Member
from mcastd.membership.messages import Reporter
from mcastd.membership.router import MemberKey
from mcastd.model.addresses import Address, Mac, Vlan
from mcastd.model.deadlines import Deadlines
from mcastd.model.ports import Port

MEMORY = 60.0  # for which the joins of a host that has left its port are kept
_MAX_HOSTS_ON_A_PORT = 256
_MAX_JOINS_ON_A_PORT = 16384
_MAX_ABSENT_JOINS = 65536


class HostJoin(NamedTuple):
    """What a host wanted of one group. On a port that it shares, the filter is that of all hosts there together."""

    key: MemberKey  # the member that it was part of
    filter: Filter
    reporter: Reporter


class _PortJoins:
    __slots__ = ("by_host", "count")

    def __init__(self) -> None:
        self.by_host: dict[Mac, dict[MemberKey, Reporter]] = {}
        self.count = 0


class Reporters:
    """Owns the hosts of each member, and for a while the joins of hosts that have left their ports.

    One host may be heard on several ports, as when each of several hypervisors has an uplink to the same switch.
    """

    def __init__(self, members_on: Callable[[Port], Mapping[MemberKey, Member]]) -> None:
        self._members_on = members_on
        self._on_port: dict[Port, _PortJoins] = {}
        self._ports_of: dict[Mac, dict[Port, None]] = {}
        self._absent: dict[Mac, dict[tuple[Vlan, Address], HostJoin]] = {}
        self._absent_count = 0
        self._absences: Deadlines[Mac] = Deadlines()

    def is_on(self, mac: Mac, port: Port) -> bool:
        return port in self._ports_of.get(mac, ())

    def elsewhere(self, mac: Mac, port: Port) -> list[HostJoin]:
        """Return what a host has joined on other ports, and has not reported on this one."""
        joins = dict(self._absent.get(mac, {}))
        for other in self._ports_of.get(mac, ()):
            if other != port:
                joins |= {(join.key.vlan, join.key.group): join for join in self._joins(mac, other)}
        here = self._on_port[port].by_host[mac] if self.is_on(mac, port) else {}
        return [join for join in joins.values() if join.key._replace(port=port) not in here]

    def on_report(self, key: MemberKey, reporter: Reporter, has_joined: bool) -> None:
        """Take what a host itself has said of a group, which replaces whatever was remembered."""
        mac = reporter.mac
        if mac in self._absent and (key.vlan, key.group) in self._absent[mac]:
            del self._absent[mac][key.vlan, key.group]
            self._absent_count -= 1
        if has_joined:
            self._add(key, reporter)
            return
        for port in list(self._ports_of.get(mac, ())):
            self._remove(key._replace(port=port), mac)

    def on_member_gone(self, key: MemberKey) -> None:
        if joins := self._on_port.get(key.port):
            for mac in list(joins.by_host):
                self._remove(key, mac)

    def on_host_gone(self, join: HostJoin, now: float) -> bool:
        """Move a join from its port to memory. Return whether the host was still listed there."""
        mac = join.reporter.mac
        if not self._remove(join.key, mac):
            return False
        if self._absent_count < _MAX_ABSENT_JOINS:
            joins = self._absent.setdefault(mac, {})
            self._absent_count -= len(joins)
            joins[join.key.vlan, join.key.group] = join
            self._absent_count += len(joins)
            self._absences.set(mac, now + MEMORY)
        return True

    def on_port_gone(self, port: Port, now: float) -> None:
        """Remember the joins of a port's hosts. Call this while it still has its members."""
        if port not in self._on_port:
            return
        for mac, keys in list(self._on_port[port].by_host.items()):
            for join in self._joins(mac, port):
                self.on_host_gone(join, now)
            for key in list(keys):
                self._remove(key, mac)

    def on_timer(self, now: float) -> None:
        for mac in self._absences.pop_due(now, limit=16):
            self._absent_count -= len(self._absent.pop(mac))

    def next_deadline(self) -> float | None:
        return self._absences.next()

    def _joins(self, mac: Mac, port: Port) -> list[HostJoin]:
        members = self._members_on(port)
        reporters = self._on_port[port].by_host[mac]
        return [HostJoin(key, members[key].filter, reporter) for key, reporter in reporters.items() if key in members]

    def _add(self, key: MemberKey, reporter: Reporter) -> None:
        """Past the limits a host goes unlisted, and if it moves, must answer a query before it gets its streams."""
        joins = self._on_port.get(key.port) or self._on_port.setdefault(key.port, _PortJoins())
        keys = joins.by_host.get(reporter.mac)
        if keys is None:
            if len(joins.by_host) >= _MAX_HOSTS_ON_A_PORT or joins.count >= _MAX_JOINS_ON_A_PORT:
                return
            keys = joins.by_host[reporter.mac] = {}
            self._ports_of.setdefault(reporter.mac, {})[key.port] = None
        if key not in keys:
            if joins.count >= _MAX_JOINS_ON_A_PORT:
                return
            joins.count += 1
        keys[key] = reporter

    def _remove(self, key: MemberKey, mac: Mac) -> bool:
        joins = self._on_port.get(key.port)
        if joins is None or joins.by_host.get(mac, {}).pop(key, None) is None:
            return False
        joins.count -= 1
        if not joins.by_host[mac]:
            del joins.by_host[mac]
            del self._ports_of[mac][key.port]
            if not self._ports_of[mac]:
                del self._ports_of[mac]
        if not joins.by_host:
            del self._on_port[key.port]
        return True

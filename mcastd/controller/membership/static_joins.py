"""Joins that an operator has made for a port: in the config, with `mcastctl join`, or in a channel's `to`."""

from collections.abc import Iterable, Mapping

from mcastd.controller.journal import Journal
from mcastd.controller.stored import Join
from mcastd.fabric.events import PortChanged
from mcastd.forwarding.model import Model
from mcastd.membership.filters import NOTHING, Filter, union
from mcastd.membership.joins import JoinOrigin
from mcastd.membership.router import FilterChanged, MemberKey
from mcastd.membership.static import StaticMembers
from mcastd.model.policy import StaticJoin
from mcastd.model.ports import Port, PortKind, SwitchId
from mcastd.model.scheduler import Events


class StaticJoins:
    """Owns each port's static members: its own, while it is an edge that carries their VLANs, and channels'."""

    def __init__(self, model: Model, journal: Journal) -> None:
        self._ports = model.ports
        self._audience = model.audience
        self._journal = journal
        self._members: dict[Port, StaticMembers] = {}
        self._stored: frozenset[Join] = frozenset()
        self._stored_by_port: dict[tuple[SwitchId, str], set[StaticJoin]] = {}
        self._of_channels: dict[Port, dict[MemberKey, dict[str, Filter]]] = {}  # innermost, by the channel's name

    def members_on(self, port: Port) -> StaticMembers | None:
        return self._members.get(port)

    def of_channels(self, port: Port) -> dict[MemberKey, Filter]:
        """Return what channels have joined for a port."""
        return {key: union(joins.values()) for key, joins in self._of_channels.get(port, {}).items()}

    def replace_channel(
        self, name: str, old: Iterable[MemberKey], new: Mapping[MemberKey, Filter]
    ) -> list[FilterChanged]:
        """Replace the joins of one channel."""
        before = {key: self._filter(key) for key in (*old, *new)}
        for key in before:
            on_port = self._of_channels.pop(key.port, {})
            joins = on_port.pop(key, {})
            joins.pop(name, None)
            if key in new:
                joins[name] = new[key]
            if joins:
                on_port[key] = joins
            if on_port:
                self._of_channels[key.port] = on_port
        return [
            FilterChanged(key, self._filter(key), JoinOrigin.STATIC)
            for key in before
            if self._filter(key) != before[key]
        ]

    def on_port(self, change: PortChanged, now: float) -> Events:
        is_renamed = change.old and change.new and change.old.name != change.new.name
        return self._derive(change.port, now) if change.edge_changed or is_renamed else None

    def on_stored(self, joins: frozenset[Join], now: float) -> list[FilterChanged]:
        changed = self._stored ^ joins
        self._stored = joins
        for switch, name, join in changed:
            self._stored_by_port.setdefault((switch, name), set()).symmetric_difference_update([join])
        places = {(row.switch, row.port) for row in changed}
        ports = [port for switch in {row.switch for row in changed} for port in self._ports.of_switch(switch)]
        touched = [port for port in ports if not places.isdisjoint(self._places(port))]
        return [event for port in touched for event in self._derive(port, now)]

    def _filter(self, key: MemberKey) -> Filter:
        members = self._members.get(key.port)
        own = members.by_group.get(key, NOTHING) if members else NOTHING
        joins = self._of_channels.get(key.port, {}).get(key)
        return union([own, *joins.values()]) if joins else own

    def _places(self, port: Port) -> list[tuple[SwitchId, str]]:
        return [(port.switch, name) for name in self._ports.stored_names(port)]

    def _derive(self, port: Port, now: float) -> list[FilterChanged]:
        policy = self._ports.policy(port)
        joins = []
        if self._ports.kind(port) is PortKind.EDGE:
            stored = (join for place in self._places(port) for join in self._stored_by_port.get(place, ()))
            joins = [*policy.static, *stored]
        carried = [join for join in joins if policy.carries(join.vlan)]
        if len(carried) < len(joins) and not self._ports.awaits_row(port):
            self._journal.refuse("join refused", port, "static join on a VLAN not allowed", now)
        if not (carried or port in self._members):
            return []
        old = self._members.pop(port, None) or StaticMembers(port, [])
        new = StaticMembers(port, carried)
        if carried:
            self._members[port] = new
        if new.wide != old.wide:
            vlans = {vlan for vlan, _ in new.wide}
            self._audience.set_wide(port, JoinOrigin.STATIC, new.takes_widely if new.wide else None, vlans)
        keys = [key for key in old.by_group | new.by_group if old.by_group.get(key) != new.by_group.get(key)]
        return [FilterChanged(key, self._filter(key), JoinOrigin.STATIC) for key in keys]

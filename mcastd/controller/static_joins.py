"""Joins that an operator makes for a port: in the config, or with `mcastctl join`."""

from collections.abc import Callable
from contextlib import suppress
from http import HTTPStatus
from typing import Annotated

from pydantic import PlainValidator

from mcastd.api.server import RequestError
from mcastd.config import values
from mcastd.config.ports import StaticEntry
from mcastd.controller.fabric import Fabric
from mcastd.controller.journal import Journal
from mcastd.controller.requests import looking_up, read_request
from mcastd.controller.stored import Join, Stored
from mcastd.fabric.findings import PortChanged
from mcastd.membership.audience import Audience
from mcastd.membership.filters import NOTHING
from mcastd.membership.groups import Groups
from mcastd.membership.router import FilterChanged
from mcastd.membership.static import StaticMembers
from mcastd.model.policy import StaticJoin
from mcastd.model.ports import Port, PortKind, SwitchId, format_dpid

_MAX_ON_A_PORT = 4096


class _Request(StaticEntry):
    switch: str
    port: Annotated[str, PlainValidator(values.port_name)]


class StaticJoins:
    def __init__(self, groups: Groups, fabric: Fabric, audience: Audience, journal: Journal) -> None:
        self.members: dict[Port, StaticMembers] = {}
        self.filter_watchers: list[Callable[[FilterChanged, float], None]] = []
        self._groups = groups
        self._fabric = fabric
        self._audience = audience
        self._journal = journal
        self._stored: frozenset[Join] = frozenset()
        self._requested: dict[tuple[SwitchId, str], set[StaticJoin]] = {}  # the same, by port

    def on_port(self, change: PortChanged, now: float) -> None:
        self._refresh(change.port, now)

    def on_stored(self, stored: Stored, now: float) -> None:
        changed, self._stored = self._stored ^ stored.joins, stored.joins
        for switch, name, join in changed:
            self._requested.setdefault((switch, name), set()).symmetric_difference_update([join])
        places = {place[:2] for place in changed}
        for switch in {switch for switch, _ in places}:
            for port in self._fabric.discovery.ports_of(switch):
                if (switch, self._fabric.port_name(port)) in places:
                    self._refresh(port, now)

    def with_join(self, stored: Stored, body: object) -> Stored:
        port, row = self._read(body)
        join = row.join
        try:
            self._groups.check_join(join.groups, join.source)
        except ValueError as error:
            raise RequestError(HTTPStatus.BAD_REQUEST, str(error)) from None
        if self._fabric.discovery.ports[port].kind is PortKind.TRUNK:
            raise RequestError(HTTPStatus.BAD_REQUEST, f"{self._fabric.describe(port)} is a trunk, and has no hosts")
        if not self._fabric.policy(port).carries(join.vlan):
            what = "untagged traffic" if join.vlan is None else f"VLAN {join.vlan}"
            raise RequestError(HTTPStatus.BAD_REQUEST, f"{self._fabric.describe(port)} does not carry {what}")
        if row not in stored.joins and len(self._requested.get(row[:2], ())) >= _MAX_ON_A_PORT:
            raise RequestError(HTTPStatus.CONFLICT, f"the port has {_MAX_ON_A_PORT} such joins already")
        return stored._replace(joins=stored.joins | {row})

    def without_join(self, stored: Stored, body: object) -> Stored:
        if stranded := self._stranded(stored, read_request(_Request, body)):
            return stored._replace(joins=stored.joins - stranded)
        port, row = self._read(body)
        if row not in stored.joins:
            configured = row.join in self._fabric.policy(port).static
            why = "that join is in the config" if configured else "no such join was made with mcastctl join"
            raise RequestError(HTTPStatus.CONFLICT, f"{self._fabric.describe(port)}: {why}")
        return stored._replace(joins=stored.joins - {row})

    def _stranded(self, stored: Stored, request: _Request) -> set[Join]:
        """The stored joins that it names, if their port is gone. Nothing says any more what its access VLAN was."""
        with suppress(LookupError):
            self._fabric.find_port(request.switch, request.port)
            return set()
        return {
            row
            for row in stored.joins
            if row.port == request.port
            and request.switch in (self._fabric.names[row.switch], format_dpid(row.switch))
            and row.join == request.join(row.join.vlan)
        }

    def _read(self, body: object) -> tuple[Port, Join]:
        request = read_request(_Request, body)
        with looking_up():
            port = self._fabric.find_port(request.switch, request.port)
        return port, Join(port.switch, self._fabric.port_name(port), request.join(self._fabric.policy(port).access))

    def _refresh(self, port: Port, now: float) -> None:
        policy, joins = self._fabric.policy(port), []
        if self._fabric.kind(port) is PortKind.EDGE:
            joins = [*policy.static, *self._requested.get((port.switch, self._fabric.port_name(port)), ())]
        if not all(policy.carries(join.vlan) for join in joins):
            self._journal.refuse("join refused", port, "static join on a VLAN not allowed", now)
        old = self.members.pop(port, None)
        if not (joins or old):
            return
        new = StaticMembers(port, [join for join in joins if policy.carries(join.vlan)])
        if joins:
            self.members[port] = new
        before = old.by_group if old else {}
        for key in before | new.by_group:
            if before.get(key) != new.by_group.get(key):
                for watcher in self.filter_watchers:
                    watcher(FilterChanged(key, new.by_group.get(key, NOTHING), static=True), now)
        if new.wide != (old.wide if old else {}):
            self._audience.set_wide(port, "static", new.takes_widely if new.wide else None)

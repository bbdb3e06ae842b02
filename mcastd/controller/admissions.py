"""The daemon's side of admission: the ports' capacities, the members that give way, and who was refused."""

from collections.abc import Iterator
from functools import partial
from math import inf

from mcastd.controller.events import Event
from mcastd.controller.fabric import Fabric
from mcastd.controller.journal import Journal
from mcastd.controller.members import Members
from mcastd.engine.bandwidth.leavers import Leaver
from mcastd.engine.bandwidth.ledger import Direction, EdgeDirection
from mcastd.engine.engine import Engine
from mcastd.engine.route import Refusal, Route
from mcastd.fabric import findings
from mcastd.membership.audience import Audience
from mcastd.model.addresses import format_address
from mcastd.model.ports import Port
from mcastd.model.units import format_rate


class Admissions:
    def __init__(self, fabric: Fabric, members: Members, audience: Audience, engine: Engine, journal: Journal) -> None:
        self._fabric = fabric
        self._members = members
        self._audience = audience
        self._engine = engine
        self._journal = journal
        self._stale: dict[Port, None] = {}
        engine.admission.leavers.find = self._leavers

    def on_port(self, port: Port) -> None:
        """Its speed may have changed. That waits for `step`, since a failover may be under way."""
        self._stale[port] = None

    def on_link(self, change: findings.LinkEffect, now: float) -> None:
        self._stale |= dict.fromkeys(change.link.ends())

    def on_leaving(self) -> None:
        self._engine.admission.retry(self._engine.admission.refused)

    def step(self, now: float) -> None:
        while self._stale:
            port, _ = self._stale.popitem()
            state = self._fabric.discovery.ports.get(port)
            if state is None:
                self._engine.on_capacity(port, inf, now)
            elif state.up:
                described = state.link and self._fabric.described(state.link, "capacity")
                self._engine.on_capacity(
                    port, self._fabric.policy(port).capacity or described or state.info.speed or inf, now
                )

    def record(self, now: float) -> None:
        verdicts = self._engine.admission.verdicts
        for kind, route, egress, refusal in verdicts:
            stream, fields = route.stream, dict[str, object](switch=self._fabric.names[egress])
            fields |= self.explain(route, refusal) if refusal else {}
            self._journal.events.add(Event(kind, now, fields, {stream: kind}))
            names = {"source": format_address(stream.source), "group": format_address(stream.group)}
            self._journal.warn(f"viewer {kind}", now, "warning" if refusal else "info", **names, **fields)
        verdicts.clear()

    def explain(self, route: Route, refusal: Refusal) -> dict[str, object]:
        profile, ledger = route.profile, self._engine.routes.ledger
        if (full := refusal.full) is not None:
            name, limit = self._name(full), ledger.limit(full, profile.max_threshold)
            taken = f"{format_rate(ledger.reserved.get(full, 0))} of {format_rate(limit)} is reserved"
            reason = f"{name} is full: {taken}, and the stream needs {format_rate(profile.bandwidth)}"
            return {"cause": "no-bandwidth", "full": name, "reason": reason}
        reason = (
            f"the quickest path takes {1000 * refusal.delay:.4g} ms, and max_delay is {1000 * profile.max_delay:g} ms"
        )
        if refusal.delay == inf:
            reason = "max_delay is set, and the delay of a link on every path has yet to be measured"
        elif refusal.delay <= profile.max_delay:
            reason = "only another tree would be within max_delay, and the profile is pinned"
        return {"cause": "max-delay", "full": None, "reason": reason}

    def _name(self, direction: Direction) -> str:
        describe = self._fabric.describe
        if isinstance(direction, EdgeDirection):
            return f"{describe(direction.port)} {'outwards' if direction.outward else 'inwards'}"
        return " > ".join(map(describe, direction.ends()))

    def _leavers(self, now: float) -> Iterator[Leaver]:
        for key, until in self._members.router.leaving.items():
            for stream in self._audience.streams_of(key.vlan, key.group):
                if not self._members.router.keeps(key, stream.source, now):
                    yield Leaver(stream, key.port, until, partial(self._members.cut_short, key, now))

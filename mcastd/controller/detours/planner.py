"""Giving every trunk a detour, and replacing one without a gap: make, then break.

A new detour's entries are written first, under a fresh ID. The trunk's groups lead to it once those are confirmed and
have settled. The old one's entries go when the groups are confirmed, and its last frames have arrived.
"""

from collections.abc import Iterator
from itertools import count

from mcastd.controller.detours.choice import DetourChoice
from mcastd.controller.detours.groups import SwitchGroups
from mcastd.controller.detours.inherited import InheritedDetours
from mcastd.controller.events import DetourChanged
from mcastd.engine.algorithms.detour import Path
from mcastd.fabric.detours import Detour
from mcastd.forwarding import group_ids
from mcastd.forwarding.model import Model
from mcastd.forwarding.owners import DetourHops, GroupOwner
from mcastd.model.addresses import Mac
from mcastd.model.deadlines import Deadlines
from mcastd.model.ports import Port, SwitchId
from mcastd.model.scheduler import Events, JobQueue, Priority, Steps, Task, timer_task
from mcastd.model.streams import DETOUR_PREFIX, DRAIN_TIME, SETTLE_TIME
from mcastd.model.topology import Link
from mcastd.southbound.events import Confirmed, OpenFlowError
from mcastd.southbound.reconciler import Reconciler, Urgency

_DELAY = 0.15  # after a change, so that new entries don't compete with a failover inside the switches
_FULL_TIME = 60.0  # for which a switch with a full table carries no detour
_IDS = 1 << 24


class DetourPlanner:
    """Owns the detours that are coming and going, and the reviews of all trunks that follow each change."""

    def __init__(
        self, model: Model, first_id: int, groups: SwitchGroups, inherited: InheritedDetours, reconciler: Reconciler
    ) -> None:
        self._model = model
        self._table = model.detours
        self._numbers = count(first_id)
        self._groups = groups
        self._inherited = inherited
        self._reconciler = reconciler
        self._coming: dict[Port, Detour] = {}
        self._going: dict[Port, list[Detour]] = {}
        self._settling: Deadlines[Port] = Deadlines()
        self._draining: Deadlines[Mac] = Deadlines()
        self._full_switches: Deadlines[SwitchId] = Deadlines()
        self._reviews = JobQueue()
        self._review_at: float | None = None
        self._may_improve = False  # since the last review, the topology has changed
        self._bandwidth_version = model.engine.bandwidth_version  # that the last review saw

    def tasks(self) -> list[Task]:
        return [
            Task("start a review of detours", Priority.TIMER, self._review_due, self._start_review),
            timer_task("use a new detour", Priority.TIMER, self._settling, self._activate),
            timer_task("remove an old detour", Priority.TIMER, self._draining, lambda id_, now: self._remove(id_)),
            timer_task("try a full switch again", Priority.TIMER, self._full_switches, self.on_change, routine=True),
            self._reviews.task("review a detour", Priority.BACKGROUND),
        ]

    def on_change(self, event: object, now: float) -> None:
        """Take any event after which a detour may be broken, or a better one may exist."""
        self._may_improve = True
        self._review_soon(now)

    def on_reserved(self, event: object, now: float) -> None:
        """Take any event after which reservations or capacities may be others."""
        if self._model.engine.bandwidth_version != self._bandwidth_version:
            self._review_soon(now)

    def on_error(self, event: OpenFlowError, now: float) -> None:
        """Free table space for streams on a switch that is still full after its backups have been shed."""
        if event.error.table_full and event.refused and event.refused.times > 1:
            if event.switch not in self._full_switches:
                self.on_change(event, now)
            self._full_switches.set(event.switch, now + _FULL_TIME)

    def on_confirmed(self, event: Confirmed, now: float) -> None:
        owner = event.owner
        if type(owner) is DetourHops and (detour := self._table.installed.get(owner.id)):
            port = detour.link.tail_end()
            if self._coming.get(port) is detour:
                self._settling.bring_forward(port, now + SETTLE_TIME)
        elif type(owner) is GroupOwner and group_ids.is_trunk_group(owner.id):
            port = Port(owner.switch, group_ids.ports_of(owner.id)[0])
            if port in self._table.active and not self._groups.has_groups(port):
                self._review_soon(now)
            if port in self._going and self._groups.are_confirmed(port):
                for old in self._going.pop(port, ()):
                    self._draining.set(old.id, now + DRAIN_TIME)

    def _review_soon(self, now: float) -> None:
        if self._review_at is None and (self._table.switches or self._table.installed or self._table.inherited):
            self._review_at = now + _DELAY

    def _review_due(self) -> float | None:
        return None if self._reviews else self._review_at

    def _start_review(self, now: float) -> None:
        self._review_at = None
        self._bandwidth_version = self._model.engine.bandwidth_version
        self._reviews.add(self._review_all(self._may_improve))
        self._may_improve = False

    def _review_all(self, may_improve: bool) -> Steps:
        for port in list(self._table.inherited):
            yield self._inherited.follow(port)
        for port in dict.fromkeys([*self._table.active, *self._coming, *self._trunks()]):
            if port not in self._table.inherited:
                yield self._review(port, may_improve)
        for detour in [detour for going in self._going.values() for detour in going]:
            if not self._choice(detour.link).works(detour.path):
                self._remove(detour.id)

    def _trunks(self) -> Iterator[Port]:
        for link in self._model.links.all():
            yield from link.ends()

    def _review(self, port: Port, may_improve: bool) -> list[object]:
        link = self._model.links.leaving(port)
        events = self._drop_broken(port, link)
        if link is None:  # a dead link keeps its detour as it is, since that may be carrying its streams
            return events
        choice = self._choice(link)
        active = self._table.active.get(port)
        if active and choice.has_room(active.path) == (port in self._table.without_room):
            self._table.without_room ^= {port}
            events.append(DetourChanged(port))
        present = self._coming.get(port) or active
        if present and not choice.is_allowed(present.path):
            self._cancel(port)
            present = active if active and choice.is_allowed(active.path) else None
        if may_improve or (present and not choice.has_room(present.path)):
            best = choice.best()
            if best and (present is None or choice.rank(best) < choice.rank(present.path)):
                self._begin(link, best)
        return events

    def _drop_broken(self, port: Port, link: Link | None) -> list[object]:
        """Remove a trunk's detours that lead nowhere, or round another link than it now has."""
        model = self._model

        def is_broken(detour: Detour) -> bool:
            is_remembered = detour.link.canonical() in model.links or bool(model.engine.legs_on(detour.link))
            is_of_this_link = link == detour.link if link else is_remembered and self._groups.has_groups(port)
            return not (is_of_this_link and self._choice(detour.link).works(detour.path))

        if coming := self._coming.get(port):
            is_stuck = any(hop.head in model.links.topology.disconnected for hop in coming.path)
            if link is None or is_stuck or is_broken(coming):
                self._cancel(port)
        active = self._table.active.get(port)
        if active is None or not is_broken(active):
            return []
        del self._table.active[port]
        self._table.without_room.discard(port)
        self._remove(active.id)
        return [DetourChanged(port)]

    def _choice(self, link: Link) -> DetourChoice:
        return DetourChoice(self._model, link, set(self._full_switches.in_order()))

    def _begin(self, link: Link, path: Path) -> None:
        port = link.tail_end()
        self._cancel(port)
        active = self._table.active.get(port)
        if active is None or active.path != path:
            detour = self._coming[port] = Detour(self._fresh_id(), link, path)
            self._table.installed[detour.id] = detour
            self._reconciler.mark(DetourHops(detour.id), Urgency.BULK)

    def _cancel(self, port: Port) -> None:
        self._settling.cancel(port)
        if coming := self._coming.pop(port, None):
            self._remove(coming.id)

    def _activate(self, port: Port, now: float) -> Events:
        detour = self._coming[port]
        choice = self._choice(detour.link)
        if self._model.links.leaving(port) != detour.link or not choice.works(detour.path):
            self._cancel(port)
            self.on_change(port, now)
            return None
        del self._coming[port]
        if old := self._table.active.get(port):
            self._going.setdefault(port, []).append(old)
        self._table.active[port] = detour
        self._table.without_room.discard(port)
        if not choice.has_room(detour.path):
            self._table.without_room.add(port)
        return [DetourChanged(port)]

    def _remove(self, detour_id: Mac) -> None:
        self._table.installed.pop(detour_id, None)
        self._reconciler.mark(DetourHops(detour_id), Urgency.BULK)

    def _fresh_id(self) -> Mac:
        while True:
            detour_id = DETOUR_PREFIX + (next(self._numbers) % _IDS).to_bytes(3)
            if detour_id not in self._table.installed and not self._inherited.uses(detour_id):
                return detour_id

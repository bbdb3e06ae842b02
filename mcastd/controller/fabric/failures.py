"""Acting on a link's failure: choose the moves, write them, apply them, and record what came of it.

For each backup, the entry that would make the root use it is kept ready, as bytes.
"""

from collections import defaultdict
from collections.abc import Callable, Mapping
from typing import NamedTuple

from mcastd.controller.events import StreamChanged
from mcastd.controller.history import Notice
from mcastd.controller.journal import Journal
from mcastd.engine.engine import Engine
from mcastd.engine.events import TreeChanged
from mcastd.engine.protection.failover import Move
from mcastd.engine.roles import Role
from mcastd.engine.streams import Demand, Leg
from mcastd.fabric.discovery import Discovery
from mcastd.fabric.events import CarrierLost, Cause, LinkDown, LinkGone, LinkUp
from mcastd.fabric.sources import SenderIdentified
from mcastd.forwarding.desired import root_entry
from mcastd.forwarding.model import Model, PipelineSettings
from mcastd.forwarding.owners import Branches, Ingress
from mcastd.model.ports import SwitchId
from mcastd.model.queues import KeyQueue
from mcastd.model.scheduler import Events, Priority, Task, queue_task
from mcastd.model.streams import Stream, Tag
from mcastd.model.topology import Link
from mcastd.southbound.batch import Prepared
from mcastd.southbound.events import Confirmed
from mcastd.southbound.reconciler import Reconciler

CONFIRMATION_TIMEOUT = 30.0  # for the switches to confirm a failover
_SAME_FAILURE = 1.0


class _Progress(NamedTuple):
    notice: Notice
    unrepaired: list[Stream]
    unconfirmed: list[Stream]


class Failures:
    """Owns the prepared failovers, and the record of each failure until the switches have confirmed its outcome.

    A prepared failover is what `root_entry` gives for its backup now. It is dropped by any event that may change that.
    """

    def __init__(
        self,
        model: Model,
        engine: Engine,
        discovery: Discovery,
        legs_detoured: Callable[[LinkDown, float], set[Leg]],
        reconciler: Reconciler,
        journal: Journal,
        clock: Callable[[], float],
    ) -> None:
        """`clock` is read only to record how long things took."""
        self._model = model
        self._engine = engine
        self._discovery = discovery
        self._legs_detoured = legs_detoured
        self._reconciler = reconciler
        self._journal = journal
        self._clock = clock
        self._prepared: dict[Tag, Prepared] = {}
        self._to_prepare: KeyQueue[Tag] = KeyQueue()
        self._in_progress: list[_Progress] = []
        self._last_loss: dict[Link, Notice] = {}

    @property
    def prepared(self) -> Mapping[Tag, Prepared]:
        return self._prepared

    def tasks(self) -> list[Task]:
        return [queue_task("prepare a failover", Priority.BACKGROUND, self._to_prepare, self._prepare)]

    def on_link_down(self, event: LinkDown, now: float) -> Events:
        link = event.link
        if event.cause is Cause.SILENT:  # if a whole switch has stopped, its other links are about to follow
            doubtful = self._discovery.doubtful_links
            self._engine.distrust(doubtful(link.tail) + doubtful(link.head), now)
        moves: list[Move] = []
        written_at: list[float] = []
        for some in self._engine.choose_failovers(link):
            if some:
                self._reconciler.send_ahead(self._writes(some), lambda: written_at.append(self._clock()))
                moves += some
        detoured = self._legs_detoured(event, now)
        broken = self._engine.on_link_down(link, self._model.links.withdraw_failed(link), moves, now, detoured)
        sent_ms = _milliseconds(written_at[-1] - now) if written_at else None
        outcomes = {leg.stream: "backup" for leg, _ in moves}
        outcomes |= {leg.stream: "detour" if leg in detoured else "repair" for leg in broken}
        self._record(event, outcomes, sent_ms, now)
        return self._engine.take_events(now)

    def on_link_up(self, event: LinkUp, now: float) -> None:
        ends = self._model.links.ends(event.link)
        self._journal.history.add(Notice("link-up", now, {**ends, "held_s": event.held_for}))
        self._journal.info("link up", **ends, weight=self._model.links[event.link].weight, held_s=event.held_for)

    def on_carrier_lost(self, event: CarrierLost, now: float) -> None:
        """Correct the cause: OVS reports a cut in two steps, and the first looks like a failure of BFD."""
        notice = self._last_loss.get(event.link)
        if notice and now - notice.at < _SAME_FAILURE:
            notice.fields["cause"] = Cause.CARRIER.value

    def on_link_gone(self, event: LinkGone, now: float) -> None:
        self._last_loss.pop(event.link, None)

    def on_tree(self, event: TreeChanged, now: float) -> None:
        self._prepared.pop(event.tag, None)

    def on_stream(self, event: StreamChanged | SenderIdentified, now: float) -> None:
        """Prepare a stream's failovers again, since it may have another meter or sender."""
        demand = self._model.engine.demands.get(event.stream)
        if demand is None:
            return
        for leg in demand.legs:
            for tag in self._model.engine.all_backups(leg):
                self._prepared.pop(tag, None)
                self._to_prepare.put(tag)

    def on_settings(self, old: PipelineSettings) -> None:
        if old.idle_timeout != self._model.settings.idle_timeout:
            self._to_prepare.put_all(self._prepared)
            self._prepared.clear()

    def on_confirmed(self, event: Confirmed, now: float) -> None:
        owner = event.owner
        if type(owner) is Branches and self._model.engine.role_of(owner.tag) is Role.BACKUP:
            self._to_prepare.put(owner.tag)
        if self._in_progress:
            self._in_progress = [progress for progress in self._in_progress if not self._is_over(progress, now)]

    def _prepare(self, tag: Tag, now: float) -> None:
        leg = self._model.engine.leg_of(tag)
        if leg and self._model.engine.role_of(tag) is Role.BACKUP and tag not in self._prepared:
            self._prepared[tag] = self._encode(leg.demand, tag)

    def _encode(self, demand: Demand, tag: Tag) -> Prepared:
        return self._reconciler.prepare(root_entry(self._model, demand, tag))

    def _writes(self, moves: list[Move]) -> dict[SwitchId, list[Prepared]]:
        writes: dict[SwitchId, list[Prepared]] = defaultdict(list)
        is_via_daemon = self._model.sources.is_via_daemon
        for leg, backup in moves:
            if not is_via_daemon(leg.stream):
                writes[leg.root].append(self._prepared.get(backup) or self._encode(leg.demand, backup))
        return writes

    def _record(self, event: LinkDown, streams: dict[Stream, str], sent_ms: float | None, now: float) -> None:
        repaired = [stream for stream, outcome in streams.items() if outcome != "backup"]
        ends = self._model.links.ends(event.link, event.port_names)
        notice = Notice("failover" if streams else "link-down", now, {**ends, "cause": event.cause.value}, streams)
        if streams:
            notice.fields |= {"sent_ms": sent_ms, "confirmed_ms": None}
            self._in_progress.append(_Progress(notice, repaired[::-1], list(streams)))
        self._last_loss[event.link] = self._journal.history.add(notice)
        self._journal.info("link down", **ends, failed_over=len(streams) - len(repaired), repaired=len(repaired))

    def _is_over(self, progress: _Progress, now: float) -> bool:
        """Bring a failure's record up to date, and return whether nothing more will be added to it."""
        notice, unrepaired, unconfirmed = progress
        engine = self._model.engine
        while unrepaired:
            demand = engine.demands.get(unrepaired[-1])
            if demand and engine.awaits_repair(demand):
                return False
            if demand and demand.legs[0].wanted.keys() - engine.reached(demand):
                notice.streams[demand.stream] = "partial"
            unrepaired.pop()
        while unconfirmed and self._is_restored(unconfirmed[-1]):
            unconfirmed.pop()
        if not unconfirmed:
            notice.fields["confirmed_ms"] = _milliseconds(self._clock() - notice.at)
        return not unconfirmed or now - notice.at > CONFIRMATION_TIMEOUT

    def _is_restored(self, stream: Stream) -> bool:
        """Return whether the switches have confirmed the stream's live trees, and its entry at the root."""
        demand = self._model.engine.demands.get(stream)
        if demand is None:
            return True
        tags = filter(None, map(self._model.engine.active_tag, demand.legs))
        is_confirmed = self._reconciler.is_confirmed
        return is_confirmed(Ingress(stream)) and all(is_confirmed(Branches(tag)) for tag in tags)


def _milliseconds(seconds: float) -> float:
    return round(seconds * 1000, 3)

"""Choosing each link's *witnesses*: for each direction, one stream whose counters at the two ends show its loss."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import islice
from math import sqrt

from mcastd.controller.health.sender_health import SenderHealth
from mcastd.engine.streams import Leg
from mcastd.forwarding.entries import Flow, Match, Table
from mcastd.forwarding.model import Model
from mcastd.forwarding.readback import outputs_of, written_tags
from mcastd.forwarding.schema import KNOWN
from mcastd.forwarding.streams import ingress_match
from mcastd.health.loss import LossGauge
from mcastd.model.queues import KeyQueue
from mcastd.model.scheduler import Priority, Task
from mcastd.model.streams import Tag
from mcastd.model.topology import Link

_SLOWEST, _FAST = 2, 200  # packets a second
_SHORT, _LONG = 60, 1000  # bytes
_GOOD_ENOUGH, _CLEARLY_BETTER = 0.7, 1.4
_MAX_CANDIDATES = 1000  # live trees on one link that are looked at
_IDLE_TIME = 30.0  # after which a witness that has sent nothing is dismissed
_PASS_INTERVAL = 1.0
# Work is counted in backups that are passed over, which each take about half a microsecond.
_WORK_FOR_A_LINK, _WORK_FOR_A_LIVE_TREE = 10, 5
_WORK_AT_ONCE, _WORK_A_SECOND = 1500, 6000


@dataclass(slots=True, eq=False)
class Witness:
    """A live tree on one direction of a link, with its entries at the two ends."""

    direction: Link
    leg: Leg
    tag: Tag
    sender: Flow
    receiver: Flow
    gauge: LossGauge = field(default_factory=LossGauge)

    def is_sent_by(self, flow: Flow) -> bool:
        """Return whether the entry that the sending switch really holds puts this tree on the link."""
        if flow.table == Table.TREE:
            return self.direction.tail_port in outputs_of(flow)
        return self.direction.tail_port in written_tags(flow).get(self.tag, ())


class Witnesses:
    """Owns the witnesses. The search for them does the same work each second, however many streams there are."""

    def __init__(self, model: Model, senders: SenderHealth) -> None:
        self._model = model
        self._senders = senders
        self._chosen: dict[Link, Witness] = {}
        self._to_search: KeyQueue[Link] = KeyQueue()
        self._pass_began = 0.0
        self._due = 0.0

    @property
    def chosen(self) -> Mapping[Link, Witness]:
        return self._chosen

    def task(self) -> Task:
        def due() -> float | None:
            return self._due if self._model.engine.demands else None

        return Task("choose witnesses", Priority.BACKGROUND, due, self._search_some, routine=True)

    def is_valid(self, witness: Witness) -> bool:
        """Return whether a witness is still the one of its link, and its tree still carries its stream there."""
        engine = self._model.engine
        direction = witness.direction
        if self._chosen.get(direction) is not witness or engine.active_tag(witness.leg) != witness.tag:
            return False
        is_on_link = engine.tree(witness.tag).uplinks.get(direction.head) == direction
        return is_on_link and self._model.links.is_up(direction.canonical())

    def dismiss(self, witness: Witness) -> None:
        if self._chosen.get(witness.direction) is witness:
            del self._chosen[witness.direction]

    def _search_some(self, now: float) -> None:
        if not self._to_search:
            self._pass_began = now
            self._to_search.put_all(self._model.links.topology.weights)
        work = 0
        while self._to_search and work < _WORK_AT_ONCE:
            work += self._search(self._to_search.take(), now)
        self._due = now + work / _WORK_A_SECOND
        if not self._to_search:
            self._due = max(self._due, self._pass_began + _PASS_INTERVAL)

    def _search(self, direction: Link, now: float) -> int:
        """Give a direction a witness, or a clearly better one. Return the work that this took."""
        engine = self._model.engine
        present = self._chosen.get(direction)
        present_merit = self._merit(present.leg, direction) if present else 0
        if present_merit >= _GOOD_ENOUGH:
            return _WORK_FOR_A_LINK
        best: Leg | None = None
        best_merit = _CLEARLY_BETTER * present_merit
        work = _WORK_FOR_A_LINK + len(engine.legs_on(direction))
        for leg in islice(engine.live_on(direction), _MAX_CANDIDATES):
            work += _WORK_FOR_A_LIVE_TREE
            merit = self._merit(leg, direction)
            if merit > best_merit:
                best = leg
                best_merit = merit
                if merit >= _GOOD_ENOUGH:
                    break
        if best and not (present and best is present.leg):
            self._chosen[direction] = self._witness(direction, best)
        elif present and not present_merit and self._has_stopped(present, now):
            self.dismiss(present)
        return work

    def _has_stopped(self, witness: Witness, now: float) -> bool:
        last = witness.gauge.last_departure
        return last is None or now > last + _IDLE_TIME or self._senders.is_silent(witness.leg.stream)

    def _merit(self, leg: Leg, direction: Link) -> float:
        """Return how well a stream would show loss, from 0 to 1. Long packets count more, as bad cables lose those.

        It is 0 if the stream is not sending, or if the link's count would include what its meter drops.
        """
        activity = self._senders.activity(leg.stream)
        if activity is None or not activity.is_sending or activity.packet_rate < _SLOWEST:
            return 0
        policing = self._senders.policing(leg.stream) if direction.tail == leg.root else None
        if policing and policing.excess.is_ongoing:
            return 0
        size = (leg.demand.rate or 0) / 8 / activity.packet_rate
        return min(activity.packet_rate / _FAST, 1) * sqrt(min(max(size, _SHORT) / _LONG, 1))

    def _witness(self, direction: Link, leg: Leg) -> Witness:
        tag = self._model.engine.active_tag(leg)
        assert tag is not None
        if direction.tail == leg.root:
            sender = Flow(Table.INGRESS, KNOWN, ingress_match(leg.stream, self._model.sources.entries[leg.stream]))
        else:
            uplink = self._model.engine.tree(tag).uplinks[direction.tail]
            sender = Flow(Table.TREE, KNOWN, Match(uplink.head_port, tag))
        return Witness(direction, leg, tag, sender, Flow(Table.TREE, KNOWN, Match(direction.head_port, tag)))

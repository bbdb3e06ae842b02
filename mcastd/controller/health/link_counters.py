"""Reading each link's witness at both ends.

The links take turns, at a rate that depends only on their number. One whose counters look wrong is read eight times a
second for a while, which dates the counters well enough for a verdict.
"""

from math import inf
from random import Random
from typing import NamedTuple

from mcastd.controller.events import LossHinted, LossProven
from mcastd.controller.health.sender_health import SenderHealth
from mcastd.controller.health.witnesses import Witness, Witnesses
from mcastd.fabric.events import ProbeLost
from mcastd.forwarding.entries import Table
from mcastd.forwarding.model import Model
from mcastd.health.loss import Estimate, LossGauge
from mcastd.model.queues import KeyQueue
from mcastd.model.scheduler import Events, Priority, Task
from mcastd.model.topology import Link
from mcastd.southbound.codec.messages import NO_COUNTER
from mcastd.southbound.requests import Lookup
from mcastd.southbound.switches import Switches

_ROUND_INTERVAL = 0.125
_LEAST_READINGS = 48  # a second, of all directions together
_READINGS_FOR_A_LINK = 0.125  # a second, in a large fabric. That is small beside the cost of the link's probes
_BATCH_INTERVAL = 0.5  # in a large fabric, so that each switch gets several questions in one write
_MAX_SUSPECTS = 8
_SUSPECT_TIME = 20.0
_JUDGING_INTERVAL = 0.5
_TIMEOUT = 2.0


class _Question(NamedTuple):
    asked: float
    sender: Lookup
    receiver: Lookup


class LinkCounters:
    """Owns the questions that are out, the directions' turns, and the suspects."""

    def __init__(
        self, model: Model, witnesses: Witnesses, senders: SenderHealth, connections: Switches, max_loss: float
    ) -> None:
        self.max_loss = max_loss
        self._model = model
        self._witnesses = witnesses
        self._senders = senders
        self._connections = connections
        self._questions: dict[Witness, _Question] = {}
        self._turns: KeyQueue[Link] = KeyQueue()
        self._suspects: dict[Link, float] = {}  # each until when
        self._next_round = 0.0
        self._next_turns = 0.0
        self._next_judging = 0.0
        self._random = Random(0)  # rounds in step with a switch's own updates would always err in the same way

    def task(self) -> Task:
        def due() -> float | None:
            return self._next_round if self._witnesses.chosen else None

        return Task("read the counters on links", Priority.TIMER, due, self._run_round, routine=True)

    def estimate(self, direction: Link, since: float = -inf) -> Estimate | None:
        witness = self._witnesses.chosen.get(direction)
        return witness.gauge.estimate(since) if witness else None

    def loses_more_than(self, direction: Link, share: float, since: float) -> bool:
        """Return whether a direction's witness has lately seemed to. That is no proof."""
        witness = self._witnesses.chosen.get(direction)
        if witness is None:
            return False
        estimate = witness.gauge.estimate(since)
        return witness.gauge.is_dark or (estimate is not None and estimate.share > share)

    def start_anew(self, direction: Link) -> None:
        """Forget a direction's samples."""
        if witness := self._witnesses.chosen.get(direction):
            witness.gauge = LossGauge()

    def on_hint(self, event: LossHinted | ProbeLost, now: float) -> None:
        self._suspect(event.direction, now)

    def _run_round(self, now: float) -> Events:
        self._next_round = now + _ROUND_INTERVAL * self._random.uniform(0.5, 1.5)
        self._collect(now)
        with self._connections.requests.one_write():
            for direction in (*self._suspects, *self._take_turns(now)):
                self._ask(direction, now)
        if now < self._next_judging:
            return None
        self._next_judging = now + _JUDGING_INTERVAL
        self._suspects = {direction: until for direction, until in self._suspects.items() if until > now}
        return [event for direction in list(self._suspects) for event in self._judge(direction, now)]

    def _take_turns(self, now: float) -> list[Link]:
        """Return the directions to read in this round. Both of a link, and a switch's links, go together."""
        if now < self._next_turns:
            return []
        if not self._turns:
            self._turns.put_all(sorted(self._witnesses.chosen, key=Link.canonical))
        readings = _READINGS_FOR_A_LINK * len(self._model.links.topology.weights) / 2
        if readings <= _LEAST_READINGS:
            return self._turns.take_some(round(_LEAST_READINGS * _ROUND_INTERVAL))
        self._next_turns = now + _BATCH_INTERVAL - _ROUND_INTERVAL / 2
        return self._turns.take_some(round(readings * _BATCH_INTERVAL))

    def _ask(self, direction: Link, now: float) -> None:
        witness = self._witnesses.chosen.get(direction)
        if witness is None or witness in self._questions:
            return
        if not self._witnesses.is_valid(witness):
            self._witnesses.dismiss(witness)
            return
        sender = self._connections.requests.look_up(direction.tail, witness.sender)
        receiver = self._connections.requests.look_up(direction.head, witness.receiver)
        if sender and receiver:
            self._questions[witness] = _Question(now, sender, receiver)

    def _collect(self, now: float) -> None:
        """Give the gauges the answers that have come."""
        for witness, (asked, sender, receiver) in list(self._questions.items()):
            if sender.answered_at is None or receiver.answered_at is None:
                if now > asked + _TIMEOUT:
                    del self._questions[witness]
                continue
            del self._questions[witness]
            sent, received = sender.found, receiver.found
            if not (sent and received and witness.is_sent_by(sent.flow)):
                self._witnesses.dismiss(witness)
            elif self._was_policed(witness, asked):
                witness.gauge = LossGauge()
            elif NO_COUNTER not in (sent.packets, received.packets):
                witness.gauge.add(sent.packets, received.packets, asked, max(sender.answered_at, receiver.answered_at))
                if witness.gauge.is_suspect(self.max_loss):
                    self._suspect(witness.direction, now)

    def _suspect(self, direction: Link, now: float) -> None:
        if direction in self._witnesses.chosen and (direction in self._suspects or len(self._suspects) < _MAX_SUSPECTS):
            self._suspects[direction] = now + _SUSPECT_TIME

    def _judge(self, direction: Link, now: float) -> list[LossProven | LossHinted]:
        witness = self._witnesses.chosen.get(direction)
        if witness is None:
            del self._suspects[direction]
            return []
        trusted_until = self._trusted_until(witness)
        if share := witness.gauge.proven_loss(self.max_loss, trusted_until):
            del self._suspects[direction]  # which leaves its place to another
            return [LossProven(direction, share)]
        estimate = witness.gauge.estimate(now - _SUSPECT_TIME)
        is_likely = estimate is not None and estimate.shows_loss and estimate.share > self.max_loss
        return [LossHinted(direction)] if is_likely else []

    def _is_metered(self, witness: Witness) -> bool:
        """Return whether the sender's count includes packets that a meter may then have dropped."""
        return witness.sender.table == Table.INGRESS and self._model.policers.meter(witness.leg.stream) is not None

    def _was_policed(self, witness: Witness, now: float) -> bool:
        policing = self._senders.policing(witness.leg.stream) if self._is_metered(witness) else None
        return policing is not None and now < policing.excess.ends_at

    def _trusted_until(self, witness: Witness) -> float:
        """Return the time up to which no meter is known to have dropped what the sender counted."""
        if not self._is_metered(witness):
            return inf
        policing = self._senders.policing(witness.leg.stream)
        return policing.read_at if policing and policing.read_at >= policing.excess.ends_at else -inf

"""Reading each stream's counters at its root, and its meter's."""

from collections import deque
from math import inf
from typing import NamedTuple

from mcastd.config.sections import Config
from mcastd.controller.health.sender_health import SenderHealth
from mcastd.engine.engine import Engine
from mcastd.fabric.events import SwitchReady
from mcastd.fabric.sources import StreamForgotten, StreamLearnt
from mcastd.forwarding.entries import Match, Table
from mcastd.forwarding.model import Model
from mcastd.forwarding.streams import read_ingress_match
from mcastd.model.deadlines import Deadlines, next_shared_beat
from mcastd.model.ports import Port, SwitchId
from mcastd.model.queues import AT_ONCE
from mcastd.model.rates import Rate
from mcastd.model.scheduler import Events, Priority, Task
from mcastd.model.streams import Stream
from mcastd.southbound.codec.messages import NO_COUNTER
from mcastd.southbound.events import Disconnected, FlowsCounted, MetersCounted
from mcastd.southbound.switches import Switches

_STREAMS_A_SECOND = 1000  # more than this are read less often
_STREAMS_FOR_A_QUESTION = 10  # asking a root costs about as much as reading these
_STREAMS_AT_ONCE = 64
_RATE_WINDOW = 4.0  # OVS updates a flow's counters only twice a second
_TIMEOUT = 30.0  # for a switch that doesn't answer


class _Question(NamedTuple):
    id: int
    asked: float


class _Answer(NamedTuple):
    """Some of the counters that a root has given."""

    switch: SwitchId
    asked: float
    answered: float
    counters: list[tuple[Match, int, int]]


class StreamCounters:
    """Owns the times at which roots are asked, the answers that wait, and the streams' rates.

    One question to each root is out at a time. An answer may hold thousands of streams, so it is taken in pieces.
    """

    def __init__(
        self, model: Model, engine: Engine, health: SenderHealth, connections: Switches, config: Config
    ) -> None:
        self._model = model
        self._engine = engine
        self._health = health
        self._connections = connections
        self._polls: Deadlines[SwitchId] = Deadlines()
        self._questions: dict[SwitchId, _Question] = {}
        self._answers: deque[_Answer] = deque()
        self._rates: dict[Stream, Rate] = {}
        self.configure(config, 0)

    def task(self) -> Task:
        def due() -> float | None:
            return AT_ONCE if self._answers else self._polls.next()

        def work(now: float) -> Events:
            if self._answers:
                return self._take_answer(self._answers.popleft(), now)
            self._poll(self._polls.take(), now)
            return None

        return Task("read a root's streams", Priority.TIMER, due, work, routine=True)

    def configure(self, config: Config, now: float) -> None:
        self._shortest_interval = min(config.measure.interval, config.health.silent_after / 3)
        self._promptness = config.measure.interval / 3
        for switch in self._polls.in_order():
            self._poll_soon(switch, now)

    def on_ready(self, event: SwitchReady, now: float) -> None:
        self._questions.pop(event.switch, None)
        if self._model.sources.is_root(event.switch):
            self._poll_soon(event.switch, now)

    def on_disconnected(self, event: Disconnected, now: float) -> None:
        self._polls.cancel(event.switch)
        self._questions.pop(event.switch, None)

    def on_learnt(self, event: StreamLearnt, now: float) -> None:
        if event.entry.port.switch not in self._polls:
            self._poll_soon(event.entry.port.switch, now)

    def on_forgotten(self, event: StreamForgotten, now: float) -> None:
        self._rates.pop(event.stream, None)

    def on_flows_counted(self, event: FlowsCounted, now: float) -> None:
        switch = event.switch
        question = self._questions.get(switch)
        if question is None or question.id != event.question:
            return
        if event.is_last:
            del self._questions[switch]
        for start in range(0, len(event.counters), _STREAMS_AT_ONCE):
            self._answers.append(_Answer(switch, question.asked, now, event.counters[start : start + _STREAMS_AT_ONCE]))

    def on_meters_counted(self, event: MetersCounted, now: float) -> Events:
        interval = self._interval()
        for stream, meter in self._model.policers.at_root(event.switch).items():
            if meter in event.dropped:
                self._health.on_meter(stream, meter, event.dropped[meter], interval, now)
        return self._health.take_events()

    def _take_answer(self, answer: _Answer, now: float) -> Events:
        switch, asked, answered, counters = answer
        is_prompt = answered - asked < self._promptness  # a late answer can't be dated well enough for a rate
        read_again = inf
        interval = self._interval()
        for match, packets, octets in counters:
            stream = self._stream_entering(switch, match)
            if stream and packets != NO_COUNTER:
                read_again = min(read_again, self._health.on_packets(stream, packets, asked, interval, answered))
            if stream and octets != NO_COUNTER and is_prompt:
                self._add_octets(stream, octets, answered, now)
        if read_again < inf and switch in self._polls:
            self._polls.bring_forward(switch, max(read_again, asked + interval / 8))
        return [*self._health.take_events(), *self._engine.take_events(now)]

    def _add_octets(self, stream: Stream, octets: int, answered: float, now: float) -> None:
        rate = self._rates.get(stream) or self._rates.setdefault(stream, Rate(_RATE_WINDOW))
        bits = rate.add(8 * octets, answered)
        if bits is not None:
            self._engine.on_rate(stream, bits, now)

    def _stream_entering(self, switch: SwitchId, match: Match) -> Stream | None:
        """Return the stream whose entry at its root has this match, if the engine has it."""
        access = self._model.ports.policy(Port(switch, match.in_port or 0)).access
        if (found := read_ingress_match(switch, match, access)) is None:
            return None
        stream = self._model.sources.entering_at(*found)
        return stream if stream in self._model.engine.demands else None

    def _interval(self) -> float:
        work = len(self._model.sources.entries) + _STREAMS_FOR_A_QUESTION * len(self._polls)
        return self._shortest_interval * max(1, round(work / (_STREAMS_A_SECOND * self._shortest_interval)))

    def _poll(self, switch: SwitchId, now: float) -> None:
        if not self._model.sources.is_root(switch):
            return
        self._poll_soon(switch, now)
        if switch in self._questions and now < self._questions[switch].asked + _TIMEOUT:
            return
        with self._connections.requests.one_write():
            if question := self._connections.requests.read_counters(switch, Table.INGRESS):
                self._questions[switch] = _Question(question, now)
                if any(self._model.policers.at_root(switch).values()):
                    self._connections.requests.read_meter_counters(switch)

    def _poll_soon(self, switch: SwitchId, now: float) -> None:
        self._polls.bring_forward(switch, next_shared_beat(now, self._interval(), switch))

"""What each port carries and drops, and how long each link takes: reads the switches, and passes the results on."""

from math import ceil, inf

from mcastd.config.sections import MeasureSection
from mcastd.controller.events import LossHinted, ProbeTimed
from mcastd.engine.engine import Engine
from mcastd.fabric.delays import Delay, Delays
from mcastd.fabric.events import LinkDescribed, LinkDown, LinkGone, LinkUp, PortChanged, SwitchReady
from mcastd.forwarding.model import Model
from mcastd.model.deadlines import Deadlines, next_shared_beat
from mcastd.model.ports import Port, SwitchId
from mcastd.model.queues import KeyQueue
from mcastd.model.rates import Rate
from mcastd.model.scheduler import Events, Priority, Task, queue_task, timer_task
from mcastd.model.topology import Link
from mcastd.southbound.codec.messages import NO_COUNTER, PortCounts
from mcastd.southbound.events import Disconnected, EchoAnswered, PortsCounted
from mcastd.southbound.switches import Switches

_PORTS_A_SECOND = 500  # more than this are read less often
_TIMEOUT = 30.0  # for a switch that doesn't answer for its ports
_ROUND_INTERVAL = 1.0
_LINKS_A_SECOND, _LINKS_AT_ONCE = 500, 128  # the delays of more links are worked out less often
_BOUND_NOISE = 0.05, 0.0001  # smaller changes, as a share or in seconds, are not passed on
_WEIGHT_NOISE = 0.1, 0.0005
_LEAST_WEIGHT = 0.1


class Measurements:
    """Owns the readings of counters and probes. Only changes that are more than noise reach the table of links."""

    def __init__(
        self, model: Model, engine: Engine, connections: Switches, settings: MeasureSection, probe_interval: float
    ) -> None:
        self._model = model
        self._engine = engine
        self._connections = connections
        self._settings = settings
        self._delays = Delays(probe_interval)
        self._polls: Deadlines[SwitchId] = Deadlines()
        self._to_count: KeyQueue[SwitchId] = KeyQueue()
        self._asked_at: dict[SwitchId, float] = {}
        self._unanswered: set[SwitchId] = set()
        self._port_rates: dict[Port, tuple[Rate, Rate]] = {}
        self._port_counts: dict[Port, PortCounts] = {}
        self._sampled: dict[Link, None] = {}  # since the last round began
        self._to_judge: KeyQueue[Link] = KeyQueue()  # in this round
        self._next_round = 0.0

    def tasks(self) -> list[Task]:
        def round_due() -> float | None:
            return self._next_round if self._sampled and not self._to_judge else None

        return [
            timer_task("poll a switch", Priority.TIMER, self._polls, self._poll, routine=True),
            Task("start a round of delays", Priority.TIMER, round_due, self._start_round, routine=True),
            Task("work out delays", Priority.TIMER, self._to_judge.next, self._judge_some, routine=True),
        ]

    def counting_task(self) -> Task:
        return queue_task("read a switch's counters", Priority.TIMER, self._to_count, self._count, routine=True)

    def loads(self, port: Port) -> tuple[float | None, float | None]:
        """Return the bits a second that a port receives, and those that it sends."""
        rates = self._port_rates.get(port)
        return (rates[0].value, rates[1].value) if rates else (None, None)

    def counts(self, port: Port) -> PortCounts | None:
        """Return a port's counters as they were last read."""
        return self._port_counts.get(port)

    def delay(self, direction: Link) -> Delay | None:
        """Return the delay that the config gives, or else the measured one."""
        fixed = self._model.links[direction.canonical()].description.delay
        return self._delays.of(direction) if fixed is None else Delay(fixed, fixed)

    def configure(self, settings: MeasureSection, probe_interval: float, now: float) -> None:
        old = self._settings
        self._settings = settings
        self._delays.set_probe_interval(probe_interval)
        if settings.interval != old.interval:
            self._port_rates.clear()
            for switch in self._polls.in_order():
                self._poll_later(switch, now)
        if settings.delay_as_weight != old.delay_as_weight:
            self._to_judge.put_all(self._model.links.all())

    def on_ready(self, event: SwitchReady, now: float) -> None:
        self._unanswered.discard(event.switch)
        self._polls.set(event.switch, now)

    def on_disconnected(self, event: Disconnected, now: float) -> None:
        switch = event.switch
        self._polls.cancel(switch)
        self._to_count.remove(switch)
        self._delays.forget_switch(switch)
        self._unanswered.discard(switch)
        self._asked_at.pop(switch, None)
        for port in self._model.ports.of_switch(switch):
            self._forget_port(port)

    def on_port(self, change: PortChanged, now: float) -> None:
        if not (change.new and change.new.up):
            self._forget_port(change.port)

    def on_link(self, event: LinkUp | LinkDown | LinkGone, now: float) -> None:
        for direction in (event.link, event.link.reverse()):
            self._engine.on_load(direction, None)
        if isinstance(event, LinkGone):
            self._delays.forget_link(event.link)

    def on_described(self, event: LinkDescribed, now: float) -> None:
        """Go back to the measured delay at once, if the config no longer gives one."""
        self._judge(event.link)
        self._judge(event.link.reverse())

    def on_probe(self, event: ProbeTimed, now: float) -> None:
        if event.link not in self._model.links.delays:
            self._next_round = now
        self._delays.on_probe(event.link, event.sent, now)
        self._sampled[event.link] = None

    def on_echo(self, event: EchoAnswered, now: float) -> None:
        """Have the counters read, only now so that they don't slow the echo."""
        switch = event.switch
        if event.sent is None:
            return
        if 0 <= now - event.sent < _TIMEOUT:
            self._delays.on_echo(switch, now - event.sent)
        self._to_count.put(switch)

    def on_ports_counted(self, event: PortsCounted, now: float) -> Events:
        self._unanswered.discard(event.switch)
        is_prompt = self._is_prompt(event.switch, now)
        hints: list[LossHinted] = []
        for counts in event.ports:
            port = Port(event.switch, counts.number)
            if not self._model.ports.kind(port):
                continue
            old = self._port_counts.get(port, counts)
            self._port_counts[port] = counts
            direction = self._model.links.leaving(port)
            if direction and counts.errors_in > old.errors_in:
                hints.append(LossHinted(direction.reverse()))
            if direction and (counts.dropped_out > old.dropped_out or counts.errors_out > old.errors_out):
                hints.append(LossHinted(direction))
            if is_prompt and counts.octets_in != NO_COUNTER != counts.octets_out:
                self._add_octets(port, counts, direction, now)
        return hints

    def _add_octets(self, port: Port, counts: PortCounts, direction: Link | None, now: float) -> None:
        window = self._settings.interval
        inward, outward = self._port_rates.get(port) or self._port_rates.setdefault(port, _two_rates(window))
        inward.add(8 * counts.octets_in, now)
        load = outward.add(8 * counts.octets_out, now)
        if load is not None and direction:
            self._engine.on_load(direction, load)

    def _forget_port(self, port: Port) -> None:
        self._port_rates.pop(port, None)
        self._port_counts.pop(port, None)

    def _interval(self) -> float:
        interval = self._settings.interval
        return interval * max(1, ceil(len(self._model.ports) / (_PORTS_A_SECOND * interval)))

    def _is_prompt(self, switch: SwitchId, now: float) -> bool:
        """Return whether an answer can be dated. A late one may have been read at any time since the question."""
        return now - self._asked_at.get(switch, -inf) < self._settings.interval / 3

    def _count(self, switch: SwitchId, now: float) -> None:
        """Ask for a switch's counters. One question is out at a time."""
        if switch in self._unanswered and now < self._asked_at[switch] + _TIMEOUT:
            return
        self._asked_at[switch] = now
        self._unanswered.add(switch)
        self._connections.requests.read_port_counters(switch)

    def _poll(self, switch: SwitchId, now: float) -> None:
        self._poll_later(switch, now)
        self._connections.requests.send_echo(switch, now)

    def _poll_later(self, switch: SwitchId, now: float) -> None:
        self._polls.set(switch, next_shared_beat(now, self._interval(), switch))  # clear of the probes

    def _start_round(self, now: float) -> None:
        self._next_round = now + max(_ROUND_INTERVAL, len(self._sampled) / _LINKS_A_SECOND)
        self._to_judge.put_all(self._sampled)
        self._sampled = {}

    def _judge_some(self, now: float) -> None:
        for direction in self._to_judge.take_some(_LINKS_AT_ONCE):
            self._judge(direction)

    def _judge(self, direction: Link) -> None:
        """Give the table a direction's delay, and its link's weight, if they have changed by more than noise."""
        links = self._model.links
        cable = direction.canonical()
        if cable not in links:
            return
        if not self._settings.delay_as_weight:
            links.set_measured_weight(cable, None)
        delay = self.delay(direction)
        if delay is None:
            return
        if delay.high == delay.typical or _differs(delay.high, links.delays.get(direction), _BOUND_NOISE):
            links.set_delay(direction, delay.high)
        if self._settings.delay_as_weight and (back := self.delay(direction.reverse())):
            typical = (delay.typical + back.typical) / 2
            weight = links[cable].measured_weight
            if _differs(typical, weight and weight / 1000, _WEIGHT_NOISE):
                links.set_measured_weight(cable, max(round(1000 * typical, 1), _LEAST_WEIGHT))


def _two_rates(window: float) -> tuple[Rate, Rate]:
    return Rate(window), Rate(window)


def _differs(new: float, old: float | None, noise: tuple[float, float]) -> bool:
    share, seconds = noise
    return old is None or abs(new - old) > max(share * old, seconds)

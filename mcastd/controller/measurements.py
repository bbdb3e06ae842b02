"""What each port and stream carries, and how long each link takes: reads the switches, and tells the engine."""

from math import ceil, inf

from mcastd.config.sections import Config
from mcastd.controller.fabric import Fabric
from mcastd.controller.streams import Streams
from mcastd.engine.engine import Engine
from mcastd.fabric import findings
from mcastd.fabric.delays import Delay, Delays
from mcastd.forwarding.entries import Match, Table
from mcastd.model.deadlines import Deadlines, earliest, next_beat
from mcastd.model.ports import Port, SwitchId
from mcastd.model.rates import Rate
from mcastd.model.streams import Stream
from mcastd.model.topology import Link
from mcastd.southbound.switches import Switches

_STREAMS_A_SECOND, _PORTS_A_SECOND = 1000, 1000  # more than this are read less often
_STREAM_WINDOW = 4.0  # OVS updates a flow's counters only twice a second
_TIMEOUT = 30.0  # with a switch that doesn't answer for its ports
_NEWS_INTERVAL = 1.0
_LINKS_A_SECOND, _LINKS_AT_ONCE = 500, 128  # the delays of more links are worked out less often
_BOUND_NOISE = 0.05, 0.0001  # smaller changes, as a share or in seconds, don't reach the engine
_WEIGHT_NOISE = 0.1, 0.0005
_LEAST_WEIGHT = 0.1


class Measurements:
    def __init__(self, config: Config, fabric: Fabric, switches: Switches, streams: Streams, engine: Engine) -> None:
        self._settings = config.measure
        self._delays = Delays(config.protection.probe_interval)
        self._fabric = fabric
        self._switches = switches
        self._streams = streams
        self._engine = engine
        self._polls: Deadlines[SwitchId] = Deadlines()
        self._asked_at: dict[SwitchId, float] = {}
        self._unanswered: set[SwitchId] = set()
        self._streams_read_at: dict[SwitchId, float] = {}
        self._ports: dict[Port, tuple[Rate, Rate]] = {}
        self._rates: dict[Stream, Rate] = {}
        self._sampled: set[Link] = set()  # since the engine was last told
        self._to_judge: list[Link] = []  # those that it is about to be told of
        self._bounds: dict[Link, float] = {}
        self._weights: dict[Link, float] = {}
        self._news_at = 0.0

    def loads(self, port: Port) -> tuple[float | None, float | None]:
        """The bits a second that it receives, and sends."""
        inward, outward = self._ports.get(port) or (Rate(0), Rate(0))
        return inward.value, outward.value

    def delay(self, link: Link) -> Delay | None:
        fixed = self._fabric.described(link, "delay")
        return self._delays.of(link) if fixed is None else Delay(fixed, fixed)

    def on_connected(self, switch: SwitchId, now: float) -> None:
        self._unanswered.discard(switch)
        self._polls.set(switch, now)

    def on_disconnected(self, switch: SwitchId) -> None:
        self._polls.cancel(switch)
        self._delays.forget_switch(switch)
        for known in (self._asked_at, self._streams_read_at):
            known.pop(switch, None)
        for port in self._fabric.discovery.ports_of(switch):
            self._ports.pop(port, None)

    def on_port(self, change: findings.PortChanged, now: float) -> None:
        if not change.up:
            self._ports.pop(change.port, None)

    def on_link(self, change: findings.LinkEffect, now: float) -> None:
        both = change.link, change.link.reverse()
        if isinstance(change, findings.LinkUp):
            self._sampled.update(both)
            self._news_at = now
        elif isinstance(change, findings.LinkGone):
            self._delays.forget_link(change.link)
            self._fabric.measured_weights.pop(change.link, None)
            self._sampled.update(both)
        for link in both:
            self._engine.on_load(link, None)

    def on_stream_gone(self, stream: Stream) -> None:
        self._rates.pop(stream, None)

    def on_echo(self, switch: SwitchId, sent: float, now: float) -> None:
        """The counters are asked for only now, so that they don't slow the echo. One question is out at a time."""
        if 0 <= now - sent < _TIMEOUT:
            self._delays.on_echo(switch, now - sent)
        if switch in self._unanswered and now < self._asked_at[switch] + _TIMEOUT:
            return
        self._asked_at[switch] = now
        self._unanswered.add(switch)
        self._switches.read_port_counters(switch)
        sources, interval = self._streams.sources, self._interval
        rounds = ceil(len(sources.entries) / (_STREAMS_A_SECOND * interval))
        if sources.is_root(switch) and now - self._streams_read_at.get(switch, -inf) > (rounds - 0.5) * interval:
            self._streams_read_at[switch] = now
            self._switches.read_counters(switch, Table.INGRESS, Match())

    def on_probe(self, link: Link, sent: float, now: float) -> None:
        if link not in self._engine.conditions.delays and link in self._engine.topology.weights:
            self._news_at = now
        self._delays.on_probe(link, sent, now)
        self._sampled.add(link)

    def on_port_counters(self, switch: SwitchId, counters: list[tuple[int, int, int]], now: float) -> None:
        self._unanswered.discard(switch)
        if not self._is_prompt(switch, now):
            return
        window, states = self._settings.interval, self._fabric.discovery.ports
        for number, received, sent in counters:
            if (state := states.get(port := Port(switch, number))) and state.up:
                inward, outward = self._ports.get(port) or self._ports.setdefault(port, (Rate(window), Rate(window)))
                inward.add(8 * received, now)
                if (load := outward.add(8 * sent, now)) is not None and (link := state.link):
                    self._engine.on_load(link if link.tail == switch else link.reverse(), load)

    def on_flow_counters(self, switch: SwitchId, counters: list[tuple[Match, int, int]], now: float) -> None:
        prompt = self._is_prompt(switch, now)
        for match, packets, octets in counters:
            if (stream := self._streams.on_counter(switch, match, packets, now)) and prompt:
                rate = self._rates.get(stream) or self._rates.setdefault(stream, Rate(_STREAM_WINDOW))
                if (bits := rate.add(8 * octets, now)) is not None:
                    self._engine.on_rate(stream, bits, now)

    def on_timer(self, now: float) -> None:
        for switch in self._polls.pop_due(now, limit=16):
            self._polls.set(switch, next_beat(now, self._interval, switch, offbeat=True))  # clear of the probes
            self._switches.send_echo(switch, now)
        if self._sampled and now >= self._news_at and not self._to_judge:
            self._news_at = now + max(_NEWS_INTERVAL, len(self._sampled) / _LINKS_A_SECOND)
            self._to_judge, self._sampled = list(self._sampled), set()
            self._bounds, self._weights = dict(self._engine.conditions.delays), {}
        if self._to_judge:
            for _ in range(min(_LINKS_AT_ONCE, len(self._to_judge))):
                self._judge(self._to_judge.pop())
            if not self._to_judge:
                self._tell_delays(now)

    def next_deadline(self) -> float | None:
        return -inf if self._to_judge else earliest(self._polls.next(), self._news_at if self._sampled else None)

    @property
    def _interval(self) -> float:
        interval = self._settings.interval
        return interval * max(1, ceil(len(self._fabric.discovery.ports) / (_PORTS_A_SECOND * interval)))

    def _is_prompt(self, switch: SwitchId, now: float) -> bool:
        """A late answer may have been read at any time since the question."""
        return now - self._asked_at.get(switch, -inf) < self._settings.interval / 3

    def _judge(self, link: Link) -> None:
        fabric, cable = self._fabric, link.canonical()
        if cable not in fabric.discovery.links or (delay := self.delay(link)) is None:
            self._bounds.pop(link, None)
            return
        if _differs(delay.high, self._bounds.get(link), _BOUND_NOISE if delay.high != delay.typical else (0, 0)):
            self._bounds[link] = delay.high
        if self._settings.delay_as_weight and (back := self.delay(link.reverse())):
            typical, known = (delay.typical + back.typical) / 2, fabric.measured_weights.get(cable)
            if _differs(typical, known and known / 1000, _WEIGHT_NOISE):
                fabric.measured_weights[cable] = max(round(1000 * typical, 1), _LEAST_WEIGHT)
                self._weights[cable] = fabric.weight(cable)

    def _tell_delays(self, now: float) -> None:
        if self._bounds != self._engine.conditions.delays:
            self._engine.on_delays(self._bounds)
        topology = self._engine.topology
        if changed := [(link, new) for link, new in self._weights.items() if topology.weights.get(link, new) != new]:
            self._engine.on_topology(topology.with_links(changed), now)


def _differs(new: float, old: float | None, noise: tuple[float, float]) -> bool:
    return old is None or abs(new - old) > max(noise[0] * old, noise[1])

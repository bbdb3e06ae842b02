"""Measuring each link's MTU when it comes up and now and then after that, and flagging those that are too small."""

from math import inf

from mcastd.controller.events import HostChanged, MtuChanged, MtuProbeHeard, StreamStarted
from mcastd.controller.fabric.edge_frames import DEFAULT_MTU, EdgeFrames, FrameSize
from mcastd.controller.history import Notice
from mcastd.controller.journal import Journal
from mcastd.fabric.events import LinkDown, LinkUp, PortChanged
from mcastd.fabric.mtu import Search, decode_probe, encode_probe
from mcastd.forwarding.entries import Output
from mcastd.forwarding.model import Model
from mcastd.model.addresses import Vlan
from mcastd.model.deadlines import Deadlines
from mcastd.model.ports import SwitchId
from mcastd.model.queues import AT_ONCE, KeyQueue
from mcastd.model.scheduler import Events, Priority, Task, queue_task, timer_task
from mcastd.model.topology import Link
from mcastd.southbound.switches import Switches

# How many of discovery's intervals pass before a link is measured again: one that is large enough, and any other.
_SOUND_INTERVALS, _OTHER_INTERVALS = 10, 3
_MANY_LINKS = 100  # with more, those times grow in proportion
_LINKS_AT_ONCE, _START_GAP = 4, 0.01
_ATTEMPT_GAP = 0.005
_TIMEOUT = 1.0  # for an attempt's markers. Without them a search finds nothing
_SAME_RESULTS = 3
_EDGES_KNOWN = 1.0  # after a start, ports take most of this time to turn out to be edges
_GATHERING = 0.1  # the longest that a result waits, beyond the time that it takes to start every other search


class MtuProbing:
    """Owns when each link that is up is next measured, the searches in progress, and the results that wait.

    Results wait a moment for the other searches. Were the tunnels of a mesh flagged one by one, streams would flee from
    the first to others that are no larger.
    """

    def __init__(self, model: Model, connections: Switches, journal: Journal, probe_interval: float) -> None:
        self.probe_interval = probe_interval
        self.edges = EdgeFrames(model)
        self._model = model
        self._links = model.links
        self._connections = connections
        self._journal = journal
        self._largest: FrameSize | None = None
        self._changed_switches: KeyQueue[SwitchId] = KeyQueue()
        self._starts: Deadlines[Link] = Deadlines()
        self._next_start = -inf
        self._searches: dict[Link, Search] = {}
        self._searches_begun = 0
        self._attempts: Deadlines[Link] = Deadlines()  # when the next leaves, or the present one is given up
        self._results: dict[Link, int] = {}
        self._results_due = inf
        self._doubted: dict[Link, list[int]] = {}  # the latest results that were smaller than what had passed before

    @property
    def needed(self) -> FrameSize:
        return self._largest or FrameSize(DEFAULT_MTU, None)

    def tasks(self) -> list[Task]:
        def start_due() -> float | None:
            first = self._starts.next()
            return None if first is None or self._changed_switches else max(first, self._next_start)

        def results_due() -> float | None:
            if not self._results:
                return None
            is_measuring = self._searches or start_due() == self._next_start
            return self._results_due if is_measuring else AT_ONCE

        return [
            queue_task("read the edges' MTUs", Priority.TIMER, self._changed_switches, self._read_switch),
            Task("start measuring MTUs", Priority.TIMER, start_due, self._start_some, routine=True),
            timer_task("probe a link's MTU", Priority.TIMER, self._attempts, self._attempt, routine=True),
            Task("flag small links", Priority.TIMER, results_due, self._apply_results),
        ]

    # What the edges need

    def on_port(self, change: PortChanged, now: float) -> None:
        if change.edge_changed:
            self._changed_switches.put(change.port.switch)

    def on_bridge(self, switch: SwitchId) -> None:
        self._changed_switches.put(switch)

    def on_host(self, event: HostChanged, now: float) -> None:
        self._on_vlan(event.key.vlan, now)

    def on_stream(self, event: StreamStarted, now: float) -> None:
        self._on_vlan(event.stream.vlan, now)

    def _on_vlan(self, vlan: Vlan, now: float) -> None:
        if self.edges.note_vlan(vlan):
            self._follow_edges(now)

    def _read_switch(self, switch: SwitchId, now: float) -> None:
        self.edges.read_switch(switch)
        if not self._changed_switches:
            self._follow_edges(now)

    def _follow_edges(self, now: float) -> None:
        """Measure every link again if the edges' frames have another size now."""
        largest = self.edges.largest()
        if largest is None:
            return
        self._links.set_mtu_known(self.edges.are_known_to_need(largest.mtu))
        if largest == self._largest:
            return
        self._largest = largest
        for link in filter(self._links.is_up, self._links.all()):
            self._stop(link)
            self._starts.set(link, now)

    # Links

    def on_link_up(self, event: LinkUp, now: float) -> None:
        self._starts.set(event.link, now if self._largest else now + _EDGES_KNOWN)

    def on_link_down(self, event: LinkDown, now: float) -> None:
        self._stop(event.link)
        self._doubted.pop(event.link, None)

    def on_probe(self, event: MtuProbeHeard, now: float) -> None:
        """Take a probe. It counts only on the link that it was sent on, where no host can have sent it."""
        link = self._links.at(event.port)
        probe = decode_probe(event.frame)
        search = self._searches.get(link) if link else None
        if link is None or probe is None or search is None or search.number != probe.search:
            return
        was_waiting = search.is_waiting
        search.on_probe(event.port.switch, probe)
        if search.is_done:
            self._finish(link, search.passed, now)
        elif was_waiting and not search.is_waiting:
            self._attempts.set(link, now + _ATTEMPT_GAP)

    def _start_some(self, now: float) -> None:
        self._next_start = now + _START_GAP
        for link in self._starts.pop_due(now, limit=_LINKS_AT_ONCE):
            self._searches_begun = (self._searches_begun + 1) % (1 << 32)
            record = self._links[link]
            self._searches[link] = Search(
                self._searches_begun, (link.tail, link.head), self.needed.mtu, record.small_mtu
            )
            self._attempt(link, now)

    def _attempt(self, link: Link, now: float) -> None:
        search = self._searches[link]
        is_connected = self._model.switches.is_connected
        if search.is_waiting or not (is_connected(link.tail) and is_connected(link.head)):
            self._stop(link)
            self._start_later(link, _OTHER_INTERVALS, now)
            return
        frames = [encode_probe(probe, self.needed.vlan) for probe in search.next_attempt()]
        with self._connections.requests.one_write():
            for end in link.ends():
                for frame in frames:
                    self._connections.requests.send_packet(end.switch, [Output(end.number)], frame)
        self._attempts.set(link, now + _TIMEOUT)

    def _finish(self, link: Link, mtu: int, now: float) -> None:
        self._stop(link)
        if self._is_in_doubt(link, mtu):
            is_erratic = len(set(self._doubted[link])) > 1 or not self._model.tested_ports.isdisjoint(link.ends())
            self._starts.set(link, now + self.probe_interval if is_erratic else now)
            return
        is_sound = mtu == self.needed.mtu
        self._start_later(link, _SOUND_INTERVALS if is_sound else _OTHER_INTERVALS, now)
        if is_sound and not self._links[link].too_small:
            self._links.set_mtu(link, mtu, too_small=False)
            return
        if not self._results:
            self._results_due = now + _GATHERING + _START_GAP * len(self._starts) / _LINKS_AT_ONCE
        self._results[link] = mtu

    def _is_in_doubt(self, link: Link, mtu: int) -> bool:
        """Return whether a link seems to have shrunk, and has yet to give the same result several times in a row.

        A full queue drops long frames first, but not at the same length each time.
        """
        earlier = self._doubted.pop(link, [])
        if mtu >= min(self._links[link].mtu or 0, self.needed.mtu):
            return False
        results = [*earlier, mtu][-_SAME_RESULTS:]
        if results.count(mtu) == _SAME_RESULTS:
            return False
        self._doubted[link] = results
        return True

    def _start_later(self, link: Link, intervals: int, now: float) -> None:
        stretch = max(1, len(self._starts) / _MANY_LINKS)
        self._starts.set(link, now + intervals * self.probe_interval * stretch)

    def _stop(self, link: Link) -> None:
        self._starts.cancel(link)
        self._attempts.cancel(link)
        self._searches.pop(link, None)
        self._results.pop(link, None)

    def _apply_results(self, now: float) -> Events:
        results = self._results
        self._results = {}
        events = []
        for link, mtu in results.items():
            before = self._links[link].small_mtu
            self._links.set_mtu(link, mtu, too_small=mtu < self.needed.mtu)
            if self._links[link].small_mtu != before:
                self._record(link, mtu, now)
                events.append(MtuChanged(link))
        return events

    def _record(self, link: Link, mtu: int, now: float) -> None:
        ends = self._links.ends(link)
        sizes = {"mtu": mtu, "mtu_needed": self.needed.mtu}
        if self._links[link].too_small:
            self._journal.history.add(Notice("link-too-small", now, {**ends, **sizes}))
            self._journal.warn("link too small", now, "warning", **ends, **sizes, hint="see mcastctl doctor")
        else:
            self._journal.history.add(Notice("link-large-enough", now, {**ends, **sizes}))
            self._journal.info("link large enough", **ends, **sizes)

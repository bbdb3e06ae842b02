"""Where each stream enters the fabric.

A stream has one entry point in each part of the fabric, and each of those is an *instance* of it. The same stream
offered anywhere else in the part is a rival, and is dropped in its switch while the entry point's packets are counted.
If the count stands still for a second, the rival takes over. If it moves, the rival is released after a second, and its
next packet starts the count again. A sender that is known to have moved takes over without a count.

A *challenger* is another stream that wants the place of this one, as a channel's only source. It is judged by the same
count.
"""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from itertools import count

from mcastd.fabric.port_table import PortTable
from mcastd.model.addresses import Address
from mcastd.model.channels import Feed
from mcastd.model.deadlines import Deadlines
from mcastd.model.ports import Port, SwitchId
from mcastd.model.scheduler import Priority, Task, timer_task
from mcastd.model.streams import EntryPoint, Stream

MAX_SOURCES_PER_GROUP = 1024  # from one port. One join touches every stream of its group
TOO_MANY_STREAMS_ON_PORT = "too many streams on one port"
TOO_MANY_STREAMS = "too many streams in all"
_MAX_RIVALS = 8
_STILL_TIME = 1.0
_READ_INTERVAL = 0.25
_GIVE_UP_TIME = 3.0  # the root doesn't answer
_BLOCK_TIME = 2.0  # a refused stream is dropped in its switch for this long, and then considered again
_MAX_BLOCKED = 256  # on one port


@dataclass(slots=True)
class StreamLearnt:
    stream: Stream
    entry: EntryPoint


@dataclass(slots=True)
class SenderIdentified:
    """A stream has another MAC address or VLAN tag at the same port. It goes via the daemon again, as if new."""

    stream: Stream


@dataclass(slots=True)
class StreamReleased:
    """A new stream's root may now be given its entry."""

    stream: Stream


@dataclass(slots=True)
class StreamForgotten:
    stream: Stream
    entry: EntryPoint  # where it entered


@dataclass(slots=True)
class StreamRefused:
    stream: Stream
    entry: EntryPoint
    reason: str


@dataclass(slots=True)
class DropsChanged:
    """The stream is to be dropped at other places than before."""

    stream: Stream  # its base, which stands for every instance


@dataclass(slots=True)
class RivalsDropped:
    """A stream was offered at these other places, and has stayed where it is, since its sender is alive."""

    stream: Stream
    rivals: list[EntryPoint]


@dataclass(slots=True)
class CountPackets:
    """Find out how many packets of the stream have passed, and answer with `on_count`."""

    stream: Stream


@dataclass(slots=True)
class _Contest:
    started: float
    rivals: list[EntryPoint] = field(default_factory=list)
    challengers: list[tuple[Stream, EntryPoint]] = field(default_factory=list)  # they are blocked meanwhile
    misses: int = 0  # at the entry point. They are all that shows a sender whose root lacks its entry
    activity: tuple[int, int] | None = None  # the packets and misses at the last count
    still_since: float = 0.0


class Sources:
    """Owns each stream's entry point, and the places where it is dropped. A place is never both."""

    def __init__(self, ports: PortTable, max_streams: int) -> None:
        self.max_streams = max_streams
        self._ports = ports
        self._entries: dict[Stream, EntryPoint] = {}  # with the oldest first
        self._later_instances: dict[Stream, set[Stream]] = {}  # by base
        self._on_port: dict[Port, dict[Stream, None]] = {}
        self._per_switch: Counter[SwitchId] = Counter()
        self._per_group: Counter[tuple[Port, Address]] = Counter()
        self._via_daemon: set[Stream] = set()  # new streams, whose packets still go through the daemon
        self._recovered: set[Stream] = set()
        self._contests: dict[Stream, _Contest] = {}
        self._counts: Deadlines[Stream] = Deadlines()
        self._blocked: dict[Address, dict[Stream, list[EntryPoint]]] = {}  # by group, and then by base
        self._blocked_on: Counter[Port] = Counter()
        self._block_ends: Deadlines[tuple[Stream, EntryPoint]] = Deadlines()

    def tasks(self) -> list[Task]:
        return [
            timer_task("count a contested stream", Priority.TIMER, self._counts, self._count, routine=True),
            timer_task(
                "unblock a refused stream",
                Priority.TIMER,
                self._block_ends,
                lambda key, now: self._unblock(key),
                routine=True,
            ),
        ]

    @property
    def entries(self) -> Mapping[Stream, EntryPoint]:
        return self._entries

    def on_port(self, port: Port) -> Collection[Stream]:
        """Return the streams that enter at a port, with the oldest first."""
        return self._on_port.get(port, {}).keys()

    def instances(self, stream: Stream) -> list[Stream]:
        """Return the instances of a stream that have entry points, in order."""
        base = stream.base
        return [each for each in (base, *sorted(self._later_instances.get(base, ()))) if each in self._entries]

    def with_several_instances(self) -> list[list[Stream]]:
        return [self.instances(base) for base in self._later_instances]

    def entering_at(self, stream: Stream, entry: EntryPoint) -> Stream | None:
        """Return the instance of a stream that has this entry point, if any."""
        return next((each for each in self.instances(stream) if self._entries[each] == entry), None)

    def unused_instance(self, stream: Stream) -> Stream:
        numbered = (stream._replace(instance=number) for number in count())
        return next(each for each in numbered if each not in self._entries)

    def excess(self, port: Port | None = None) -> list[Stream]:
        """Return the streams that are over a port's limit, or else the fabric's: the last to have started."""
        streams = self.on_port(port) if port else self._entries.keys()
        limit = self._ports.policy(port).max_streams if port else self.max_streams
        return sorted(streams, key=lambda stream: stream not in self._recovered)[limit:] if len(streams) > limit else []

    def is_root(self, switch: SwitchId) -> bool:
        return self._per_switch[switch] > 0

    def is_via_daemon(self, stream: Stream) -> bool:
        """Return whether a new stream's packets still go through the daemon, until its trees are installed."""
        return stream in self._via_daemon

    def dropped_streams(self) -> set[Stream]:
        return {*(stream.base for stream in self._contests), *(stream for stream, _ in self._blocks(self._blocked))}

    def drops(self, stream: Stream) -> list[EntryPoint]:
        """Return the places where a base is dropped, as a rival of some instance or because it was refused."""
        contests = (self._contests.get(each) for each in (stream, *self._later_instances.get(stream, ())))
        rivals = [rival for contest in contests if contest for rival in contest.rivals]
        return list(dict.fromkeys([*rivals, *self._blocked.get(stream.group, {}).get(stream, ())]))

    def rivals_at(self, port: Port) -> list[tuple[Stream, EntryPoint]]:
        """Return the streams that are dropped at a port because they enter elsewhere, each with its place there."""
        contests = self._contests.items()
        return [(stream, rival) for stream, contest in contests for rival in contest.rivals if rival.port == port]

    def on_packet(self, stream: Stream, entry: EntryPoint, now: float, is_running: bool = False) -> list[object]:
        """Take a packet that matched no entry. `is_running`: the stream seems to enter at an unconnected switch."""
        known = self._entries.get(stream)
        if known is None and not is_running:
            return self._learn(stream, entry)
        contest = self._contests.get(stream)
        if known == entry:
            if contest:
                contest.misses += 1
            return []
        contest = self._contest_of(stream, now)
        if entry in contest.rivals or len(contest.rivals) >= _MAX_RIVALS:
            return []
        contest.rivals.append(entry)
        return [DropsChanged(stream.base)]

    def challenge(self, stream: Stream, challenger: Stream, entry: EntryPoint, now: float) -> list[object]:
        """Block a challenger, and count the stream whose place it wants. If that stands still, it is forgotten."""
        challengers = self._contest_of(stream, now).challengers
        if (challenger, entry) not in challengers and len(challengers) < _MAX_RIVALS:
            challengers.append((challenger, entry))
        return self.block(challenger, entry, now)

    def on_count(self, stream: Stream, packets: int, now: float) -> list[object]:
        contest = self._contests.get(stream)
        if contest is None:
            return []
        if (packets, contest.misses) != contest.activity:
            contest.activity = packets, contest.misses
            contest.still_since = now
            if now - contest.started < _STILL_TIME:
                return []
            places = [*contest.rivals, *(entry for _, entry in contest.challengers)]
            return [RivalsDropped(stream, places), *self._end_contest(stream)]
        if now - contest.still_since < _STILL_TIME:
            return []
        if contest.rivals:
            return self.move(stream, contest.rivals[0])
        if contest.challengers:  # the first of them to send another packet gets the place
            blocks = [key for key in contest.challengers if key in self._block_ends]
            return self.forget(stream) + [event for key in blocks for event in self._unblock(key)]
        return []

    def move(self, stream: Stream, entry: EntryPoint) -> list[object]:
        """Give a stream another entry point."""
        return self.forget(stream) + self._learn(stream, entry)

    def declare(self, stream: Stream, entry: EntryPoint) -> list[object]:
        """Add a stream before its first packet, if the limits allow."""
        return self._learn(stream, entry)

    def identify(self, stream: Stream, entry: EntryPoint) -> list[object]:
        """Give a stream another sender at the same port, which leaves its trees as they are."""
        assert self._entries[stream].port == entry.port
        self._entries[stream] = entry
        self._via_daemon.add(stream)
        return [*self._end_drops_at(stream, entry), SenderIdentified(stream)]

    def recover(self, stream: Stream, entry: EntryPoint) -> list[object]:
        """Add a stream that an earlier run left running, whatever the limits."""
        self._recovered.add(stream)
        return self._add(stream, entry)

    def release(self, stream: Stream) -> list[object]:
        self._via_daemon.remove(stream)
        return [StreamReleased(stream)]

    def block(self, stream: Stream, entry: EntryPoint, now: float) -> list[object]:
        """Drop a refused stream for a while, or it would use up the meter that the port's other new streams need."""
        stream = stream.base
        if (stream, entry) in self._block_ends or self._blocked_on[entry.port] >= _MAX_BLOCKED:
            return []
        self._blocked_on[entry.port] += 1
        self._blocked.setdefault(stream.group, {}).setdefault(stream, []).append(entry)
        self._block_ends.set((stream, entry), now + _BLOCK_TIME)
        return [DropsChanged(stream)]

    def forget(self, stream: Stream) -> list[object]:
        events = self._end_contest(stream)
        entry = self._entries.pop(stream, None)
        if entry is None:
            return events
        port = entry.port
        if stream.instance:
            self._later_instances[stream.base].remove(stream)
            if not self._later_instances[stream.base]:
                del self._later_instances[stream.base]
        self._via_daemon.discard(stream)
        self._recovered.discard(stream)
        del self._on_port[port][stream]
        if not self._on_port[port]:
            del self._on_port[port]
        self._per_switch[port.switch] -= 1
        self._per_group[port, stream.group] -= 1
        if not self._per_group[port, stream.group]:
            del self._per_group[port, stream.group]
        return [*events, StreamForgotten(stream, entry)]

    def forget_drops(self, port: Port) -> list[object]:
        """Stop dropping streams at a port that has changed. Each is judged afresh at its next packet."""
        events: list[object] = []
        if port in self._blocked_on:
            for stream, place in self._blocks(self._blocked):
                if place.port == port:
                    events += self._unblock((stream, place))
        for stream, contest in self._contests.items():
            if any(rival.port == port for rival in contest.rivals):
                contest.rivals = [rival for rival in contest.rivals if rival.port != port]
                events.append(DropsChanged(stream.base))
        return events

    def unblock_feed(self, feed: Feed) -> list[object]:
        """Stop blocking the streams of a feed that has changed. Each is judged afresh at its next packet."""
        blocks = [(stream, place) for stream, place in self._blocks([feed.group]) if feed.matches(stream)]
        return [event for key in blocks for event in self._unblock(key)]

    def _blocks(self, groups: Iterable[Address]) -> list[tuple[Stream, EntryPoint]]:
        """Return the blocked streams of some groups, once for each place."""
        of_groups = (self._blocked.get(group, {}) for group in groups)
        return [(stream, place) for blocked in of_groups for stream, places in blocked.items() for place in places]

    def _contest_of(self, stream: Stream, now: float) -> _Contest:
        """Return a stream's contest, which begins now if it has none."""
        if stream not in self._contests:
            self._contests[stream] = _Contest(now)
            self._counts.set(stream, now)
        return self._contests[stream]

    def _learn(self, stream: Stream, entry: EntryPoint) -> list[object]:
        if len(self.on_port(entry.port)) >= self._ports.policy(entry.port).max_streams:
            return [StreamRefused(stream, entry, TOO_MANY_STREAMS_ON_PORT)]
        if self._per_group[entry.port, stream.group] >= MAX_SOURCES_PER_GROUP:
            return [StreamRefused(stream, entry, "too many sources of one group on one port")]
        if len(self._entries) >= self.max_streams:
            return [StreamRefused(stream, entry, TOO_MANY_STREAMS)]
        self._via_daemon.add(stream)
        return [*self._add(stream, entry), StreamLearnt(stream, entry)]

    def _add(self, stream: Stream, entry: EntryPoint) -> list[object]:
        self._entries[stream] = entry
        self._on_port.setdefault(entry.port, {})[stream] = None
        self._per_switch[entry.port.switch] += 1
        self._per_group[entry.port, stream.group] += 1
        if stream.instance:
            self._later_instances.setdefault(stream.base, set()).add(stream)
        return self._end_drops_at(stream, entry)

    def _end_drops_at(self, stream: Stream, entry: EntryPoint) -> list[object]:
        """Stop dropping a stream at what has become its entry point."""
        events = self._end_contest(stream)
        for other in self.instances(stream):
            if other in self._contests and entry in self._contests[other].rivals:
                events += self._end_contest(other)
        if (stream.base, entry) in self._block_ends:
            events += self._unblock((stream.base, entry))
        return events

    def _count(self, stream: Stream, now: float) -> list[object]:
        if now - self._contests[stream].started >= _GIVE_UP_TIME:
            return self._end_contest(stream)
        self._counts.set(stream, now + _READ_INTERVAL)
        return [CountPackets(stream)]

    def _end_contest(self, stream: Stream) -> list[object]:
        self._counts.cancel(stream)
        return [DropsChanged(stream.base)] if self._contests.pop(stream, None) else []

    def _unblock(self, key: tuple[Stream, EntryPoint]) -> list[object]:
        stream, entry = key
        self._block_ends.cancel(key)
        self._blocked_on[entry.port] -= 1
        if not self._blocked_on[entry.port]:
            del self._blocked_on[entry.port]
        of_group = self._blocked[stream.group]
        of_group[stream].remove(entry)
        if not of_group[stream]:
            del of_group[stream]
        if not of_group:
            del self._blocked[stream.group]
        return [DropsChanged(stream)]

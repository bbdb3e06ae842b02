"""Which ports want each known stream, once source filters are applied."""

from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Set
from dataclasses import dataclass
from functools import lru_cache
from typing import Protocol, TypeAlias

from mcastd.membership.filters import NOTHING, Filter, union
from mcastd.membership.joins import JoinOrigin, JoinTable, StreamTest
from mcastd.membership.messages import Segment
from mcastd.membership.router import MemberKey
from mcastd.model.addresses import Address, Vlan
from mcastd.model.channels import Feed
from mcastd.model.ports import Port, SwitchId
from mcastd.model.queues import AT_ONCE, KeyQueue
from mcastd.model.relays import Relays, as_seen_on
from mcastd.model.scheduler import Priority, Task, queue_task
from mcastd.model.streams import Stream

Group: TypeAlias = tuple[Vlan, Address]

_AT_ONCE = 32  # streams that are checked for one port in one go
_NO_PORTS: frozenset[int] = frozenset()


@dataclass(slots=True)
class ViewersChanged:
    """Other ports of this switch than before want the stream."""

    stream: Stream
    switch: SwitchId


class PartLookup(Protocol):
    """What the audience needs to know of the fabric's parts."""

    def are_joined(self, a: SwitchId, b: SwitchId) -> bool: ...

    def may_be_joined(self, a: SwitchId, b: SwitchId) -> bool: ...

    def is_fed_from_outside(self, switch: SwitchId) -> bool: ...

    def peers_on(self, port: Port, vlan: Vlan) -> list[Port]: ...


class Audience:
    """Owns each stream's viewers, and derives them from the table of joins. Every change to that table is made here.

    A port wants a stream if the table says so, unless the stream enters there. A change that concerns many streams is
    checked by a task, a few streams at a time.

    A stream may be *resting*: a port that wants it, and also the same group from a preferred source, does not get it.

    A relay lets joins on other VLANs want a stream too, and the port then gets a copy on each. Joins and provisional
    viewers are kept under their own VLAN. Where it has the same source and group, they get only the relayed stream,
    if that enters their part. Of several parts that could relay a stream to one outside segment, only the first does.

    A switch's ports are viewers of one instance of a stream: that of their own part. If it has none, they wait for one
    to come from an outside segment. In a part with no peers none can, so they are the first instance's, and cut off.
    So they are while the part has awaited trunks, which keeps the entries that deliver to them.
    """

    def __init__(self, parts: PartLookup, relays: Relays) -> None:
        self.joins = JoinTable(relays)
        self._parts = parts
        self._unchecked: dict[Port, list[Stream]] = {}
        self._entry_ports: dict[Group, dict[Stream, Port]] = {}
        self._groups_on_vlan: Counter[Vlan] = Counter()  # those that have streams
        self._resting: dict[Address, dict[Feed, Address]] = {}  # by group, each with the preferred source
        self._later_instances: dict[Stream, set[Stream]] = {}  # by base
        self._to_sort: KeyQueue[Stream] = KeyQueue()
        self._outputs: dict[Stream, dict[SwitchId, frozenset[int]]] = {}
        self._relayed: dict[Stream, dict[Port, tuple[Vlan, ...]]] = {}  # the viewers that are not just on its VLAN
        self._by_port: dict[Port, dict[Stream, None]] = {}

    def tasks(self) -> list[Task]:
        return [
            Task(
                "match viewers to streams",
                Priority.SERVICE,
                self._checks_due,
                self._check_some,
                backlog=self._unchecked,
            ),
            queue_task(
                "match viewers to instances", Priority.SERVICE, self._to_sort, lambda base, now: self._sort(base)
            ),
        ]

    # Reading

    @property
    def relays(self) -> Relays:
        return self.joins.relays

    def outputs(self, stream: Stream) -> Mapping[SwitchId, Set[int]]:
        """Return the port numbers that want a stream, for each egress."""
        return self._outputs.get(stream, {})

    def vlans_at(self, stream: Stream, port: Port) -> tuple[Vlan, ...]:
        """Return the VLANs on which a viewer wants a stream, in the order in which they came."""
        relayed = self._relayed.get(stream)
        return relayed[port] if relayed and port in relayed else (stream.vlan,)

    def relayed_viewers(self, stream: Stream) -> Mapping[Port, tuple[Vlan, ...]]:
        """Return the viewers that want a stream on some VLAN other than its own, each with all of its VLANs."""
        return self._relayed.get(stream, {})

    def streams_at(self, port: Port) -> Collection[Stream]:
        """Return the streams that a port wants."""
        return self._by_port.get(port, ())

    def streams_of(self, vlan: Vlan, group: Address) -> list[Stream]:
        return list(self._entry_ports.get((vlan, group), ()))

    def streams_for(self, vlan: Vlan, group: Address) -> list[Stream]:
        """Return the streams that a join on a VLAN may get: those of the VLAN, and those that are relayed to it."""
        own = self.streams_of(vlan, group)
        relay = self.joins.relays.into(vlan, group)
        if relay is None:
            return own
        return [stream for stream in self.streams_of(relay.from_vlan, group) if relay.passes(stream.source)] + own

    def streams_of_any_vlan(self, group: Address) -> list[Stream]:
        return self.streams_of_feed(Feed(group))

    def streams_of_feed(self, feed: Feed) -> list[Stream]:
        vlans = [feed.vlan] if feed.vlan else self._vlans_of(feed.group)
        if feed.source:
            return [each for vlan in vlans for each in self.instances(Stream(vlan, feed.source, feed.group))]
        return [stream for vlan in vlans for stream in self.streams_of(vlan, feed.group)]

    def preferred_to(self, stream: Stream) -> Stream | None:
        """Return the stream that viewers get in place of one that is resting."""
        for feed, source in self._resting.get(stream.group, {}).items():
            if feed.matches(stream):
                return stream._replace(source=source)
        return None

    def wanted_through(self, segment: Segment, group: Address, needs_sources: bool) -> Filter:
        """Return what the other ports of an edge's part want of a group.

        With `needs_sources`, joins that name none are left out. They would make a router ignore those that do.
        """
        edge = segment.port
        return union(
            wanted
            for port, wanted in self.joins.demand(segment.vlan, group)
            if port != edge
            and not (needs_sources and wanted.exclude)
            and self._parts.are_joined(port.switch, edge.switch)
        )

    def has_provisional_viewers(self, segment: Segment, group: Address) -> bool:
        """Return whether some other port of an edge's part gets a stream of a group, and has yet to join again."""
        if not self.joins.provisional:
            return False
        edge = segment.port
        vlans = self.joins.viewer_vlans(segment.vlan, group)
        seen = (as_seen_on(stream.base, vlan) for stream in self.streams_of(segment.vlan, group) for vlan in vlans)
        ports = (port for stream in seen for port in self.joins.provisional.get(stream, ()))
        return any(port != edge and self._parts.are_joined(port.switch, edge.switch) for port in ports)

    def instances(self, stream: Stream) -> list[Stream]:
        """Return the known instances of a stream, in order."""
        base = stream.base
        first = [base] if base in self._outputs else []
        return first + sorted(self._later_instances[base]) if base in self._later_instances else first

    def serves(self, stream: Stream, switch: SwitchId) -> bool:
        """Return whether a switch's viewers belong to this instance of a stream, as they do while none is known."""
        if stream.base not in self._later_instances and not self._parts.is_fed_from_outside(switch):
            return not (stream.instance and stream.base in self._outputs)
        instances = self.instances(stream)
        for instance in instances:
            if self._parts.are_joined(self._entry_port(instance).switch, switch):
                return instance == stream
        return not instances or (instances[0] == stream and not self._parts.is_fed_from_outside(switch))

    def is_superseded(self, stream: Stream, switch: SwitchId) -> bool:
        """Return whether a switch's viewers get the same source and group from a relay, in place of a stream."""
        origin = self.relays.origin(stream)
        return origin is not None and any(
            self.serves(instance, switch) and self._parts.may_be_joined(self._entry_port(instance).switch, switch)
            for instance in self.instances(origin)
        )

    def reasons(self, stream: Stream, port: Port) -> list[str]:
        """Return why a port wants a stream: the origins of its joins, and "provisional"."""
        relayed = [as_seen_on(stream, vlan) for vlan in self.vlans_at(stream, port) if vlan != stream.vlan]
        others = [reason for seen in relayed for reason in self._reasons_on_vlan(seen, port)]
        others = [reason for reason in others if reason != JoinOrigin.ROUTER]
        return list(dict.fromkeys([*self._reasons_on_vlan(stream, port), *others]))

    def _reasons_on_vlan(self, stream: Stream, port: Port) -> list[str]:
        reasons = [origin.value for origin in self.joins.origins(stream, port)]
        return [*reasons, "provisional"] if self.joins.is_provisional(stream, port) else reasons

    def joined(self, stream: Stream) -> set[Port]:
        """Return the ports whose joins take in a stream, which need not be known yet."""

        def has_joined(port: Port) -> bool:
            relayed = (as_seen_on(stream, vlan) for vlan in self._other_vlans(stream, port))
            if self.joins.has_joined(stream, port):
                return True
            return any(self.joins.has_joined(seen, port, routers_count=False) for seen in relayed)

        ports = {port for port, _ in self.joins.demand(stream.vlan, stream.group)}
        return set(filter(has_joined, ports.union(self.joins.wide_ports())))

    def provisional_ports(self) -> Iterator[Port]:
        """Yield a port for each known stream that it gets provisionally."""
        return (port for stream, ports in self.joins.provisional.items() if self._feeding(stream) for port in ports)

    # Writing

    def add_stream(self, stream: Stream, entry_port: Port) -> list[ViewersChanged]:
        if (stream.vlan, stream.group) not in self._entry_ports:
            self._groups_on_vlan[stream.vlan] += 1
        self._entry_ports.setdefault((stream.vlan, stream.group), {})[stream] = entry_port
        self._outputs[stream] = {}
        if stream.instance:
            self._later_instances.setdefault(stream.base, set()).add(stream)
        return self._sort_on_every_vlan(stream)

    def remove_stream(self, stream: Stream) -> list[ViewersChanged]:
        group = stream.vlan, stream.group
        del self._entry_ports[group][stream]
        if not self._entry_ports[group]:
            del self._entry_ports[group]
            self._groups_on_vlan[stream.vlan] -= 1
            if not self._groups_on_vlan[stream.vlan]:
                del self._groups_on_vlan[stream.vlan]
        outputs = self._outputs.pop(stream)
        self._relayed.pop(stream, None)
        for switch, numbers in outputs.items():
            for number in numbers:
                self._unindex(stream, Port(switch, number))
        if stream.instance:
            self._later_instances[stream.base].remove(stream)
            if not self._later_instances[stream.base]:
                del self._later_instances[stream.base]
        return [ViewersChanged(stream, switch) for switch in outputs] + self._sort_on_every_vlan(stream)

    def sort_again(self, every_stream: bool) -> None:
        """Have viewers matched to instances again: those of every stream, or of the streams that depend on the parts.

        Those are the streams that have several instances, and the ones that a relayed stream may supersede.
        """
        if every_stream:
            self._to_sort.put_all(stream.base for stream in self._outputs)
            return
        self._to_sort.put_all(self._later_instances)
        relayed_to = [relay.to_vlans for relay in self.relays.all]
        if any(vlan in vlans for vlan in self._groups_on_vlan for vlans in relayed_to):
            self._to_sort.put_all(stream.base for stream in self._outputs if self._has_relayed_namesake(stream))

    def _has_relayed_namesake(self, stream: Stream) -> bool:
        origin = self.relays.origin(stream)
        return origin is not None and bool(self.instances(origin))

    def set_relays(self, relays: Relays) -> None:
        self.joins.relays = relays
        self.sort_again(every_stream=True)

    def set_filter(
        self, key: MemberKey, wanted: Filter, origin: JoinOrigin = JoinOrigin.REPORT
    ) -> list[ViewersChanged]:
        port, vlan, group = key
        before = self.joins.set_filter(port, vlan, group, origin, wanted)
        if before.exclude != wanted.exclude or group in self._resting:
            return self._check(self.streams_for(vlan, group), port)
        named = [Stream(vlan, source, group) for source in sorted(before.sources ^ wanted.sources)]
        return self._check([instance for stream in named for instance in self._feeding(stream)], port)

    def set_resting(self, feed: Feed, preferred_source: Address | None) -> list[ViewersChanged]:
        """Keep a feed's streams from the ports that also want another source of its group, or with None, stop that."""
        of_group = self._resting.pop(feed.group, {})
        of_group.pop(feed, None)
        if preferred_source:
            of_group[feed] = preferred_source
        if of_group:
            self._resting[feed.group] = of_group
        return [change for stream in self.streams_of_feed(feed) for change in self._sort(stream)]

    def add_provisional(self, port: Port, streams: list[Stream]) -> list[ViewersChanged]:
        for stream in streams:
            self.joins.add_provisional(stream, port)
        instances = [instance for stream in streams for instance in self._feeding(stream)]
        return [ViewersChanged(stream, port.switch) for stream in instances if self._update(stream, port)]

    def end_provisional(self, port: Port, streams: list[Stream]) -> list[ViewersChanged]:
        ended = [stream for stream in streams if self.joins.end_provisional(stream, port)]
        return self._check([instance for stream in ended for instance in self._feeding(stream)], port)

    def make_provisional(self, key: MemberKey) -> list[Stream]:
        """Forget a member's join, but let it keep the streams that it has. Return those."""
        streams = [
            as_seen_on(stream, key.vlan)
            for stream in self.streams_for(key.vlan, key.group)
            if stream in self.streams_at(key.port) and key.vlan in self.vlans_at(stream, key.port)
        ]
        self.joins.set_filter(*key, JoinOrigin.REPORT, NOTHING)
        self.add_provisional(key.port, streams)
        return streams

    def set_wide(self, port: Port, origin: JoinOrigin, test: StreamTest | None, vlans: Collection[Vlan] = ()) -> None:
        """Have a port want every stream that passes a test. Call this again whenever the test's answers change.

        On `vlans`, the test is also put to the streams that are relayed there.
        """
        had_test = self.joins.set_wide(port, origin, test, vlans)
        if had_test or test:
            self._unchecked[port] = list(self._outputs)

    def _sort(self, stream: Stream) -> list[ViewersChanged]:
        """Derive again the viewers of each instance of a stream."""
        vlans = self.joins.viewer_vlans(stream.vlan, stream.group)
        joined = [port for vlan in vlans for port, _ in self.joins.filters(vlan, stream.group)]
        seen = [as_seen_on(stream.base, vlan) for vlan in vlans]
        provisional = [port for each in seen for port in self.joins.provisional.get(each, ())]
        changes = []
        for instance in self.instances(stream):
            ports = *joined, *self.joins.wide_ports(), *sorted(provisional), *self.relayed_viewers(instance)
            switches = dict.fromkeys(port.switch for port in ports if self._update(instance, port))
            changes += [ViewersChanged(instance, switch) for switch in switches]
        return changes

    def _sort_on_every_vlan(self, stream: Stream) -> list[ViewersChanged]:
        """Sort a stream that has come or gone, and its namesakes on the VLANs to which it is relayed."""
        vlans = self._vlans_of(stream.group) if self.relays else []
        namesakes = [as_seen_on(stream, vlan) for vlan in vlans if self.relays.carrying(stream, vlan)]
        return [change for each in (*namesakes, stream) for change in self._sort(each)]

    def _feeding(self, seen: Stream) -> list[Stream]:
        """Return the known instances that a viewer could get as this stream: from a relay, or from its own VLAN."""
        origin = self.relays.origin(seen)
        return [*self.instances(origin), *self.instances(seen)] if origin else self.instances(seen)

    def _vlans_of(self, group: Address) -> list[Vlan]:
        """Return the VLANs on which a group has streams, in order."""
        vlans = [vlan for vlan in self._groups_on_vlan if (vlan, group) in self._entry_ports]
        return sorted(vlans, key=lambda vlan: vlan or 0)

    def _entry_port(self, stream: Stream) -> Port:
        return self._entry_ports[stream.vlan, stream.group][stream]

    def _checks_due(self) -> float | None:
        return AT_ONCE if self._unchecked else None

    def _check_some(self, now: float) -> list[ViewersChanged]:
        """Check a few streams of the port that has waited longest, which then goes to the back."""
        port = next(iter(self._unchecked))
        streams = self._unchecked.pop(port)
        some = streams[-_AT_ONCE:]
        del streams[-_AT_ONCE:]
        if streams:
            self._unchecked[port] = streams
        return self._check(some, port)

    def _check(self, streams: list[Stream], port: Port) -> list[ViewersChanged]:
        if len(streams) > _AT_ONCE:
            self._unchecked[port] = list(dict.fromkeys([*self._unchecked.get(port, ()), *streams[_AT_ONCE:]]))
        return [ViewersChanged(stream, port.switch) for stream in streams[:_AT_ONCE] if self._update(stream, port)]

    def _update(self, stream: Stream, port: Port) -> bool:
        """Derive again whether a port wants a stream. Return whether that has changed."""
        outputs = self._outputs.get(stream)
        if outputs is None:
            return False
        switch, number = port
        numbers = outputs.get(switch, _NO_PORTS)
        old = self.vlans_at(stream, port) if number in numbers else ()
        if self.joins.relays.all:
            new = self._wanted_with_relays(stream, port, old)
        else:
            new = (stream.vlan,) if self._wants(stream, port, stream.vlan) else ()
        if new and (port == self._entry_port(stream) or not self.serves(stream, switch)):
            new = ()
        if new == old:
            return False
        self._set_vlans(stream, port, new)
        if new:
            outputs[switch] = numbers | {number} if numbers else _only(number)
            self._by_port.setdefault(port, {})[stream] = None
        else:
            outputs[switch] = numbers - {number}
            if not outputs[switch]:
                del outputs[switch]
            self._unindex(stream, port)
        return True

    def _set_vlans(self, stream: Stream, port: Port, vlans: tuple[Vlan, ...]) -> None:
        if vlans and vlans != (stream.vlan,):
            self._relayed.setdefault(stream, {})[port] = vlans
        elif stream in self._relayed and self._relayed[stream].pop(port, ()) and not self._relayed[stream]:
            del self._relayed[stream]

    def _wanted_with_relays(self, stream: Stream, port: Port, old: tuple[Vlan, ...]) -> tuple[Vlan, ...]:
        """Return the VLANs on which a port wants a stream, in the order in which they came. It has had it on `old`."""
        if self.is_superseded(stream, port.switch):
            return (stream.vlan,) if self._is_only_for_a_router(stream, port) else ()
        running = self._provisional_vlans(stream, port) if self.joins.provisional else ()
        vlans = [stream.vlan] if self._wants(stream, port, stream.vlan) else []
        for vlan in self._other_vlans(stream, port):
            if self._wants(stream, port, vlan) and not self._is_relayed_by_a_peer(stream, port, vlan):
                vlans.append(vlan)
        if len(vlans) > 1:  # the copies that an earlier run made came before any join of this run
            vlans.sort(key=lambda vlan: (vlan not in running, old.index(vlan) if vlan in old else len(old)))
        return tuple(vlans)

    def _is_only_for_a_router(self, stream: Stream, port: Port) -> bool:
        """Return whether a router on a port takes a stream, and nothing there draws its namesake through a relay."""
        is_only_router = self.joins.origins(stream, port) == [JoinOrigin.ROUTER]
        return is_only_router and not self.joins.is_provisional(stream, port)

    def _is_relayed_by_a_peer(self, stream: Stream, port: Port, vlan: Vlan) -> bool:
        """Return whether a part with an earlier instance hears the same reports, and so makes this copy."""
        if not stream.instance or JoinOrigin.STATIC in self.joins.origins(as_seen_on(stream, vlan), port):
            return False
        entries = [self._entry_port(other) for other in self.instances(stream) if other.instance < stream.instance]
        return any(
            peer != entry and self._parts.are_joined(peer.switch, entry.switch)
            for peer in self._parts.peers_on(port, vlan)
            for entry in entries
        )

    def _provisional_vlans(self, stream: Stream, port: Port) -> list[Vlan]:
        vlans = self.joins.vlans_of(port)
        return [vlan for vlan in vlans if self.joins.is_provisional(as_seen_on(stream, vlan), port)]

    def _other_vlans(self, stream: Stream, port: Port) -> list[Vlan]:
        """Return the VLANs to which a stream is relayed, and on which a port may want it."""
        if not self.relays:
            return []
        vlans = self.joins.vlans_of(port)
        return sorted((vlan for vlan in vlans if self.relays.carrying(stream, vlan)), key=lambda vlan: vlan or 0)

    def _wants(self, stream: Stream, port: Port, vlan: Vlan) -> bool:
        is_own = vlan == stream.vlan
        seen = stream if is_own else as_seen_on(stream, vlan)
        if not self.joins.has_joined(seen, port, is_own):
            return self.joins.is_provisional(seen, port)
        self.joins.end_provisional(seen, port)
        preferred = self.preferred_to(stream) if self._resting else None
        return not (preferred and self.joins.has_joined(as_seen_on(preferred, vlan), port, is_own))

    def _unindex(self, stream: Stream, port: Port) -> None:
        del self._by_port[port][stream]
        if not self._by_port[port]:
            del self._by_port[port]


@lru_cache(maxsize=4096)
def _only(number: int) -> frozenset[int]:
    """Return a set of one port. Most egresses have one viewer of a stream, and can share these."""
    return frozenset([number])

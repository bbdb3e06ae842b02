"""Which ports want each known stream, once source filters are applied."""

from collections.abc import Callable, Collection, Iterator, Mapping, Set
from dataclasses import dataclass
from typing import TypeAlias

from mcastd.membership.filters import NOTHING, Filter
from mcastd.membership.router import MemberKey
from mcastd.model.addresses import Address, Vlan
from mcastd.model.policy import MAX_VLAN
from mcastd.model.ports import Port, SwitchId
from mcastd.model.queues import AT_ONCE
from mcastd.model.scheduler import Priority, Task
from mcastd.model.streams import Stream

Group: TypeAlias = tuple[Vlan, Address]
StreamTest: TypeAlias = Callable[[Stream], bool]

_AT_ONCE = 32  # streams that are checked for one port in one go


@dataclass(slots=True)
class ViewersChanged:
    """Other ports of this switch than before want the stream."""

    stream: Stream
    switch: SwitchId


class Audience:
    """Owns each stream's viewers, and derives them from joins, wide joins and provisional viewers.

    A port wants a stream if any of the three says so, unless the stream enters there. A change that concerns many
    streams is checked by a task, a few streams at a time.
    """

    def __init__(self) -> None:
        # By VLAN and family, by group, and by port and whether its join is static.
        self._joins: dict[tuple[Vlan, int], dict[Address, dict[tuple[Port, bool], Filter]]] = {}
        self._wide: dict[Port, dict[str, StreamTest]] = {}  # ports that want streams of groups they haven't joined
        self._provisional: dict[Stream, set[Port]] = {}  # they get it already, and have yet to join again
        self._unchecked: dict[Port, list[Stream]] = {}
        self._entry_ports: dict[Group, dict[Stream, Port]] = {}
        self._outputs: dict[Stream, dict[SwitchId, set[int]]] = {}
        self._by_port: dict[Port, set[Stream]] = {}

    def tasks(self) -> list[Task]:
        return [Task("match viewers to streams", Priority.SERVICE, self._checks_due, self._check_some)]

    # Reading

    def outputs(self, stream: Stream) -> Mapping[SwitchId, Set[int]]:
        """Return the port numbers that want a stream, for each egress."""
        return self._outputs.get(stream, {})

    def streams_at(self, port: Port) -> Collection[Stream]:
        """Return the streams that a port wants."""
        return self._by_port.get(port, ())

    def streams_of(self, vlan: Vlan, group: Address) -> list[Stream]:
        return list(self._entry_ports.get((vlan, group), ()))

    def streams_of_any_vlan(self, group: Address) -> list[Stream]:
        return [stream for vlan in (None, *range(1, MAX_VLAN + 1)) for stream in self.streams_of(vlan, group)]

    def domains(self) -> list[tuple[Vlan, int]]:
        """Return each VLAN and address family in which something has been joined."""
        return list(self._joins)

    def groups_in(self, vlan: Vlan, family: int) -> Collection[Address]:
        return self._joins.get((vlan, family), {}).keys()

    def filters(self, vlan: Vlan, group: Address) -> Iterator[tuple[Port, Filter]]:
        return ((port, wanted) for (port, _), wanted in self._filters(vlan, group).items())

    def is_provisional(self, stream: Stream, port: Port) -> bool:
        return port in self._provisional.get(stream, ())

    def provisional_ports(self) -> Iterator[Port]:
        """Yield a port for each known stream that it gets provisionally."""
        return (port for stream, ports in self._provisional.items() if stream in self._outputs for port in ports)

    # Writing

    def add_stream(self, stream: Stream, entry_port: Port) -> list[ViewersChanged]:
        self._entry_ports.setdefault((stream.vlan, stream.group), {})[stream] = entry_port
        self._outputs[stream] = {}
        joined = [port for port, _ in self._filters(stream.vlan, stream.group)]
        for port in (*joined, *self._wide, *sorted(self._provisional.get(stream, ()))):
            self._update(stream, port)
        return [ViewersChanged(stream, switch) for switch in self._outputs[stream]]

    def remove_stream(self, stream: Stream) -> list[ViewersChanged]:
        group = stream.vlan, stream.group
        del self._entry_ports[group][stream]
        if not self._entry_ports[group]:
            del self._entry_ports[group]
        outputs = self._outputs.pop(stream)
        for switch, numbers in outputs.items():
            for number in numbers:
                self._unindex(stream, Port(switch, number))
        return [ViewersChanged(stream, switch) for switch in outputs]

    def set_filter(self, key: MemberKey, wanted: Filter, static: bool = False) -> list[ViewersChanged]:
        groups = self._joins.setdefault((key.vlan, len(key.group)), {})
        filters = groups.setdefault(key.group, {})
        before = filters.pop((key.port, static), NOTHING)
        if wanted != NOTHING:
            filters[key.port, static] = wanted
        elif not filters:
            del groups[key.group]
        streams = self._entry_ports.get((key.vlan, key.group), {})
        if before.exclude != wanted.exclude:
            return self._check(list(streams), key.port)
        named = [Stream(key.vlan, source, key.group) for source in sorted(before.sources ^ wanted.sources)]
        return self._check([stream for stream in named if stream in streams], key.port)

    def add_provisional(self, port: Port, streams: list[Stream]) -> list[ViewersChanged]:
        for stream in streams:
            self._provisional.setdefault(stream, set()).add(port)
        return [ViewersChanged(stream, port.switch) for stream in streams if self._update(stream, port)]

    def end_provisional(self, port: Port, streams: list[Stream]) -> list[ViewersChanged]:
        ended = [stream for stream in streams if self._end_provisional(stream, port)]
        return self._check(ended, port)

    def make_provisional(self, key: MemberKey) -> list[Stream]:
        """Forget a member's join, but let it keep the streams that it has. Return those."""
        streams = [stream for stream in self.streams_of(key.vlan, key.group) if stream in self.streams_at(key.port)]
        groups = self._joins.get((key.vlan, len(key.group)), {})
        if groups.get(key.group, {}).pop((key.port, False), None) and not groups[key.group]:
            del groups[key.group]
        self.add_provisional(key.port, streams)
        return streams

    def set_wide(self, port: Port, reason: str, test: StreamTest | None) -> None:
        """Have a port want every stream that passes a test. Call this again whenever the test's answers change."""
        tests = self._wide.pop(port, {})
        had_test = tests.pop(reason, None) is not None
        if test:
            tests[reason] = test
        if tests:
            self._wide[port] = tests
        if had_test or test:
            self._unchecked[port] = list(self._outputs)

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
        wanted = self._has_joined(stream, port)
        if wanted:
            self._end_provisional(stream, port)
        elif port in self._provisional.get(stream, ()):
            wanted = True
        if port == self._entry_ports[stream.vlan, stream.group][stream]:
            wanted = False
        switch, number = port
        if wanted == (number in outputs.get(switch, ())):
            return False
        if wanted:
            outputs.setdefault(switch, set()).add(number)
            self._by_port.setdefault(port, set()).add(stream)
        else:
            outputs[switch].remove(number)
            if not outputs[switch]:
                del outputs[switch]
            self._unindex(stream, port)
        return True

    def _has_joined(self, stream: Stream, port: Port) -> bool:
        if filters := self._filters(stream.vlan, stream.group):
            for static in (False, True):
                wanted = filters.get((port, static))
                if wanted and wanted.admits(stream.source):
                    return True
        return port in self._wide and any(test(stream) for test in self._wide[port].values())

    def _end_provisional(self, stream: Stream, port: Port) -> bool:
        ports = self._provisional.get(stream)
        if not ports or port not in ports:
            return False
        ports.remove(port)
        if not ports:
            del self._provisional[stream]
        return True

    def _unindex(self, stream: Stream, port: Port) -> None:
        self._by_port[port].remove(stream)
        if not self._by_port[port]:
            del self._by_port[port]

    def _filters(self, vlan: Vlan, group: Address) -> Mapping[tuple[Port, bool], Filter]:
        return self._joins.get((vlan, len(group)), {}).get(group, {})

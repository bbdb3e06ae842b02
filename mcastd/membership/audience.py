"""Which ports want each known stream, once source filters are applied."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import NamedTuple, TypeAlias

from mcastd.membership.filters import NOTHING, Filter
from mcastd.membership.router import MemberKey
from mcastd.model.addresses import Address, Vlan
from mcastd.model.policy import MAX_VLAN
from mcastd.model.ports import Port, SwitchId
from mcastd.model.streams import Stream

Group: TypeAlias = tuple[Vlan, Address]
Test: TypeAlias = Callable[[Stream], bool]


class Change(NamedTuple):
    """The ports of `switch` that want `stream` changed. The engine hears only of `first` and `last`."""

    stream: Stream
    switch: SwitchId
    first: bool
    last: bool


class Audience:
    def __init__(self) -> None:
        # By VLAN and family, by group, and by port and whether its join is static.
        self.groups: dict[tuple[Vlan, int], dict[Address, dict[tuple[Port, bool], Filter]]] = {}
        self._wide: dict[Port, dict[str, Test]] = {}  # ports that want streams of groups which they haven't joined
        self.provisional: dict[Stream, set[Port]] = {}  # an earlier run served them, and they have yet to join again
        self._unchecked: dict[Port, list[Stream]] = {}
        self._entry_ports: dict[Group, dict[Stream, Port]] = {}
        self._outputs: dict[Stream, dict[SwitchId, set[int]]] = {}

    @property
    def busy(self) -> bool:
        return bool(self._unchecked)

    def outputs(self, stream: Stream) -> Mapping[SwitchId, set[int]]:
        """The port numbers that want `stream`, for each egress."""
        return self._outputs.get(stream, {})

    def streams_of(self, vlan: Vlan, group: Address) -> list[Stream]:
        return list(self._entry_ports.get((vlan, group), ()))

    def streams_of_any_vlan(self, group: Address) -> list[Stream]:
        return [
            stream for vlan in (None, *range(1, MAX_VLAN + 1)) for stream in self._entry_ports.get((vlan, group), ())
        ]

    def wishes(self, vlan: Vlan, group: Address) -> Iterator[tuple[Port, Filter]]:
        return ((port, wish) for (port, _), wish in self._filters(vlan, group).items())

    def add_stream(self, stream: Stream, entry_port: Port) -> list[Change]:
        group = stream.vlan, stream.group
        self._entry_ports.setdefault(group, {})[stream] = entry_port
        self._outputs[stream] = {}
        ports = *dict(self.wishes(*group)), *self._wide, *sorted(self.provisional.get(stream, ()))
        changes = [self._check([stream], port) for port in ports]
        return [change for some in changes for change in some if change.first]

    def remove_stream(self, stream: Stream) -> list[Change]:
        group = stream.vlan, stream.group
        del self._entry_ports[group][stream]
        if not self._entry_ports[group]:
            del self._entry_ports[group]
        return [Change(stream, switch, first=False, last=True) for switch in self._outputs.pop(stream)]

    def set_filter(self, key: MemberKey, wish: Filter, static: bool = False) -> list[Change]:
        group, port = (key.vlan, key.group), key.port
        groups = self.groups.setdefault((key.vlan, len(key.group)), {})
        filters = groups.setdefault(key.group, {})
        before, filters[port, static] = filters.get((port, static), NOTHING), wish
        if wish == NOTHING:
            del filters[port, static]
            if not filters:
                del groups[key.group]
        if before.exclude != wish.exclude:
            return self._check(self._entry_ports.get(group, ()), port)
        return self._check(
            [Stream(key.vlan, source, key.group) for source in sorted(before.sources ^ wish.sources)], port
        )

    def set_provisional(self, port: Port, streams: list[Stream], present: bool) -> list[Change]:
        for stream in streams:
            if present:
                self.provisional.setdefault(stream, set()).add(port)
            else:
                self._end_provisional(stream, port)
        return self._check(streams, port)

    def set_wide(self, port: Port, reason: str, test: Test | None) -> None:
        """Call this again when the test's answers change. It may concern every stream, so `step` does the work."""
        tests = self._wide.pop(port, {})
        if tests.pop(reason, None) or test:
            self._unchecked[port] = list(self._outputs)
        if tests := tests | ({reason: test} if test else {}):
            self._wide[port] = tests

    def step(self, limit: int) -> list[Change]:
        if not self._unchecked:
            return []
        streams = self._unchecked.pop(port := next(iter(self._unchecked)))
        some, streams[-limit:] = streams[-limit:], []
        if streams:
            self._unchecked[port] = streams
        return self._check(some, port)

    def _end_provisional(self, stream: Stream, port: Port) -> None:
        if ports := self.provisional.get(stream):
            ports.discard(port)
            if not ports:
                del self.provisional[stream]

    def _filters(self, vlan: Vlan, group: Address) -> Mapping[tuple[Port, bool], Filter]:
        return self.groups.get((vlan, len(group)), {}).get(group, {})

    def _check(self, streams: Iterable[Stream], port: Port) -> list[Change]:
        changes, wide = [], self._wide.get(port, {}).values()
        for stream in streams:
            group, outputs = (stream.vlan, stream.group), self._outputs.get(stream)
            if outputs is None:
                continue
            filters, source = self._filters(*group), stream.source
            joined = filters.get((port, False), NOTHING).admits(source) or filters.get((port, True), NOTHING).admits(
                source
            )
            wanted = joined or any(test(stream) for test in wide)
            if self.provisional and port in self.provisional.get(stream, ()):
                if wanted:
                    self._end_provisional(stream, port)
                wanted = True
            wanted = wanted and port != self._entry_ports[group][stream]
            if wanted == (port.number in outputs.get(port.switch, ())):
                continue
            first = port.switch not in outputs
            numbers = outputs.setdefault(port.switch, set())
            numbers ^= {port.number}
            if not numbers:
                del outputs[port.switch]
            changes.append(Change(stream, port.switch, first, last=not numbers))
        return changes

"""Which ports want each known stream, once source filters are applied."""

from collections.abc import Mapping
from typing import NamedTuple, TypeAlias

from mcastd.membership.member import NOTHING, Filter
from mcastd.membership.router import MemberKey
from mcastd.model.addresses import Address, Vlan
from mcastd.model.ports import Port, SwitchId
from mcastd.model.streams import Stream

_Group: TypeAlias = tuple[Vlan, Address]


class Change(NamedTuple):
    """The ports of `switch` that want `stream` changed. The engine hears only of `first` and `last`."""

    stream: Stream
    switch: SwitchId
    first: bool
    last: bool


class Audience:
    def __init__(self) -> None:
        self._filters: dict[_Group, dict[Port, Filter]] = {}
        self._entry_ports: dict[_Group, dict[Stream, Port]] = {}
        self._outputs: dict[Stream, dict[SwitchId, set[int]]] = {}

    def outputs(self, stream: Stream) -> Mapping[SwitchId, set[int]]:
        """The port numbers that want `stream`, for each egress."""
        return self._outputs.get(stream, {})

    def add_stream(self, stream: Stream, entry_port: Port) -> list[Change]:
        group = stream.vlan, stream.group
        self._entry_ports.setdefault(group, {})[stream] = entry_port
        outputs = self._outputs[stream] = {}
        for port, wish in self._filters.get(group, {}).items():
            if port != entry_port and wish.admits(stream.source):
                outputs.setdefault(port.switch, set()).add(port.number)
        return [Change(stream, switch, first=True, last=False) for switch in outputs]

    def remove_stream(self, stream: Stream) -> list[Change]:
        group = stream.vlan, stream.group
        del self._entry_ports[group][stream]
        if not self._entry_ports[group]:
            del self._entry_ports[group]
        return [Change(stream, switch, first=False, last=True) for switch in self._outputs.pop(stream)]

    def set_filter(self, key: MemberKey, wish: Filter) -> list[Change]:
        group, port = (key.vlan, key.group), key.port
        filters = self._filters.setdefault(group, {})
        before, filters[port] = filters.get(port, NOTHING), wish
        if wish == NOTHING:
            del filters[port]
            if not filters:
                del self._filters[group]

        changes = []
        entry_ports = self._entry_ports.get(group, {})
        streams = (
            list(entry_ports)
            if before.exclude != wish.exclude
            else [
                stream
                for source in sorted(before.sources ^ wish.sources)
                if (stream := Stream(key.vlan, source, key.group)) in entry_ports
            ]
        )
        for stream in streams:
            outputs = self._outputs[stream]
            wanted = port != entry_ports[stream] and wish.admits(stream.source)
            if wanted == (port.number in outputs.get(port.switch, ())):
                continue
            first = port.switch not in outputs
            numbers = outputs.setdefault(port.switch, set())
            numbers ^= {port.number}
            if not numbers:
                del outputs[port.switch]
            changes.append(Change(stream, port.switch, first, last=not numbers))
        return changes

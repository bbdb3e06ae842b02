"""The entries that an earlier run left in the switches, and that no owner has claimed yet."""

from collections.abc import Callable, Container, Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from mcastd.forwarding.entries import Entry, Flow, Meter, PopVlan
from mcastd.forwarding.owners import Branches, Delivery, Ingress, Owner
from mcastd.forwarding.readback import Delivered, Found
from mcastd.model.ports import Port, SwitchId
from mcastd.model.streams import Stream, Tag


@dataclass(slots=True)
class EntriesClaimed:
    """These entries now belong to their real owner, which keeps, changes or removes them."""

    owner: Owner
    places: list[tuple[SwitchId, Hashable]]


@dataclass(slots=True)
class DeliveryReleased:
    """A switch no longer has to deliver a stream as the earlier run did."""

    owner: Delivery


class Root(NamedTuple):
    switch: SwitchId
    flow: Flow


class Recovered:
    """Owns the unclaimed entries of each switch, and indexes them by stream and by tag.

    An entry is dropped from here when an owner claims it, or when `sweep` gives up the rest of its switch.
    The ports that got each stream are remembered until every switch has been swept.
    """

    def __init__(self, serves: Callable[[Stream, SwitchId], bool]) -> None:
        """`serves` says whether a switch's viewers belong to an instance of a stream."""
        self._serves = serves
        self._entries: dict[SwitchId, dict[Hashable, Entry]] = {}
        self._roots: dict[Stream, Root] = {}
        self._branches: dict[Tag, dict[SwitchId, Flow]] = {}
        self._deliveries: dict[Stream, dict[SwitchId, Delivered]] = {}  # by base
        self._kept: dict[Delivery, Delivered] = {}
        self._deleted_ports: set[Port] = set()
        self._stripped: set[Stream] = set()

    def __contains__(self, tag: object) -> bool:
        return tag in self._branches

    # Reading

    @property
    def roots(self) -> Mapping[Stream, Root]:
        """The entries at the roots of the streams that have yet to be adopted."""
        return self._roots

    @property
    def kept_deliveries(self) -> Mapping[Delivery, Delivered]:
        """The claimed deliveries that some other root may be feeding, from a switch that has yet to connect."""
        return self._kept

    @property
    def has_unswept(self) -> bool:
        return bool(self._entries)

    def switches(self) -> list[SwitchId]:
        """Return the switches that have yet to be swept."""
        return list(self._entries)

    def holds(self, switch: SwitchId) -> bool:
        return switch in self._entries

    def entries(self, switch: SwitchId) -> Iterable[Entry]:
        return self._entries.get(switch, {}).values()

    def tags(self) -> list[Tag]:
        return list(self._branches)

    def branches(self, tag: Tag) -> Mapping[SwitchId, Flow]:
        return self._branches.get(tag, {})

    def deliveries(self, stream: Stream) -> Mapping[SwitchId, Delivered]:
        """Return the ports to which each switch was delivering a stream, whether or not that has been claimed."""
        everywhere = self._deliveries.get(stream.base, {})
        return {switch: delivered for switch, delivered in everywhere.items() if self._serves(stream, switch)}

    def delivery(self, stream: Stream, switch: SwitchId) -> Delivered | None:
        delivered = self._deliveries.get(stream.base, {}).get(switch)
        return delivered if delivered and self._serves(stream, switch) else None

    def is_unclaimed(self, switch: SwitchId, key: Hashable) -> bool:
        return key in self._entries.get(switch, ())

    def unclaimed_delivery(self, stream: Stream, away: Container[SwitchId] = ()) -> tuple[SwitchId, Flow] | None:
        """Return some entry that still delivers a stream as the earlier run left it, on a switch that is not away."""
        for switch, delivered in self.deliveries(stream).items():
            flow = self._entries.get(switch, {}).get(delivered.key)
            if isinstance(flow, Flow) and switch not in away:
                return switch, flow
        return None

    def was_deleted(self, port: Port) -> bool:
        """Return whether the port that the entries mean has gone, even if another now has its number."""
        return port in self._deleted_ports

    def is_stripped(self, stream: Stream) -> bool:
        """Return whether a stream was found with its priority tag taken off at its root, as older releases did.

        That goes on until the stream ends, since its root and its egresses could not all change at the same moment.
        """
        return stream in self._stripped

    # Writing

    def add(self, switch: SwitchId, found: Found) -> None:
        if found.unclaimed or found.roots:
            self._entries[switch] = found.unclaimed
        for tag, flow in found.branches.items():
            self._branches.setdefault(tag, {})[switch] = flow
        for stream, delivered in found.deliveries.items():
            self._deliveries.setdefault(stream, {})[switch] = delivered

    def add_root(self, stream: Stream, switch: SwitchId, flow: Flow, meter: Meter | None) -> None:
        self._roots[stream] = Root(switch, flow)
        if PopVlan in map(type, flow.actions):
            self._stripped.add(stream)
        if meter:
            self._entries[switch][meter.key] = meter
        self._entries[switch][flow.key] = flow

    def on_stream_ended(self, stream: Stream) -> None:
        self._stripped.discard(stream)

    def on_port_deleted(self, port: Port) -> None:
        if port.switch in self._entries:
            self._deleted_ports.add(port)

    def claim_root(self, stream: Stream) -> list[EntriesClaimed]:
        root = self._roots.pop(stream, None)
        if root is None:
            return []
        keys = [root.flow.key] if root.flow.meter is None else [root.flow.meter, root.flow.key]
        return self._claim(Ingress(stream), [(root.switch, key) for key in keys])

    def claim_branches(self, tag: Tag, switches: Iterable[SwitchId]) -> list[EntriesClaimed]:
        branches = self._branches.get(tag, {})
        places = [(switch, branches.pop(switch).key) for switch in list(switches) if switch in branches]
        if not branches:
            self._branches.pop(tag, None)
        return self._claim(Branches(tag), places)

    def claim_deliveries(self, stream: Stream) -> list[EntriesClaimed]:
        return [
            event
            for switch, delivered in self.deliveries(stream).items()
            for event in self._claim(Delivery(stream, switch), [(switch, delivered.key)])
        ]

    def keep_delivery(self, owner: Delivery, delivered: Delivered) -> None:
        self._kept[owner] = delivered

    def release_deliveries(self, test: Callable[[Delivery], bool]) -> list[DeliveryReleased]:
        """Stop keeping the deliveries that pass a test."""
        released = list(filter(test, self._kept))
        for owner in released:
            del self._kept[owner]
        return list(map(DeliveryReleased, released))

    def claim_entry(self, owner: Owner, switch: SwitchId, key: Hashable) -> list[EntriesClaimed]:
        return self._claim(owner, [(switch, key)])

    def on_taken_over(self, switch: SwitchId, key: Hashable) -> None:
        """Drop an entry that another owner has replaced by its own."""
        self._entries.get(switch, {}).pop(key, None)

    def sweep(self, switch: SwitchId) -> None:
        """Give up what is left on a switch."""
        self._entries.pop(switch, None)
        if not self._entries:
            self._branches.clear()
            self._deliveries.clear()
            self._deleted_ports.clear()

    def forget_switch(self, switch: SwitchId) -> None:
        """Drop all that was read from a switch that has been gone for long."""
        for index in (self._branches, self._deliveries):
            for by_switch in index.values():
                by_switch.pop(switch, None)
        self._deleted_ports = {port for port in self._deleted_ports if port.switch != switch}
        self.sweep(switch)

    def _claim(self, owner: Owner, places: list[tuple[SwitchId, Hashable]]) -> list[EntriesClaimed]:
        unclaimed = [(switch, key) for switch, key in places if self._entries.get(switch, {}).pop(key, None)]
        return [EntriesClaimed(owner, unclaimed)] if unclaimed else []

"""The table of joins: what each port has asked for, whether or not any such stream is known."""

from collections.abc import Callable, Collection, Iterator, Mapping
from enum import StrEnum
from itertools import chain
from typing import TypeAlias

from mcastd.membership.filters import NOTHING, Filter
from mcastd.membership.port_vlans import PortVlans
from mcastd.model.addresses import Address, Vlan
from mcastd.model.ports import Port
from mcastd.model.relays import Relay, Relays
from mcastd.model.streams import Stream

StreamTest: TypeAlias = Callable[[Stream], bool]


class JoinOrigin(StrEnum):
    """Who has asked for streams on a port."""

    REPORT = "report"  # a host, by IGMP or MLD
    STATIC = "static"  # an operator, or a channel
    PIM = "pim"  # a downstream router
    ROUTER = "router"  # nobody: a router gets them unasked. Such a join is always wide


_ORIGINS_OF_FILTERS = JoinOrigin.REPORT, JoinOrigin.STATIC, JoinOrigin.PIM


class JoinTable:
    """Owns the three ways in which a port wants streams. Each is kept under the port's own VLAN.

    A *join* is a source filter for one group. A *wide join* is a test that takes streams of any group. A *provisional*
    viewer gets a stream already, and has yet to join it again.
    """

    def __init__(self, relays: Relays) -> None:
        self.relays = relays
        self._port_vlans = PortVlans()
        # By VLAN and family, by group, by origin, and by port.
        self._filters: dict[tuple[Vlan, int], dict[Address, dict[JoinOrigin, dict[Port, Filter]]]] = {}
        self._wide: dict[Port, dict[JoinOrigin, StreamTest]] = {}
        self._wide_vlans: dict[tuple[Port, JoinOrigin], Collection[Vlan]] = {}  # on which they draw through a relay
        self._provisional: dict[Stream, set[Port]] = {}  # by base

    # Joins by VLAN and group

    def vlan_families(self) -> list[tuple[Vlan, int]]:
        """Return each VLAN and address family in which something has been joined."""
        return list(self._filters)

    def groups_in(self, vlan: Vlan, family: int) -> Collection[Address]:
        return self._filters.get((vlan, family), {}).keys()

    def vlans_joining(self, group: Address) -> list[Vlan]:
        """Return the VLANs on which some port has joined a group."""
        return [vlan for (vlan, _), groups in self._filters.items() if group in groups]

    def filters(self, vlan: Vlan, group: Address) -> Iterator[tuple[Port, Filter]]:
        return chain.from_iterable(map(dict.items, self._of_group(vlan, group).values()))

    # The same, with the joins that relays lead to

    def relayed_to(self, vlan: Vlan, group: Address) -> list[Vlan]:
        """Return the VLANs to which a group is relayed from this one, and on which any port wants anything."""
        relays = self.relays.out_of(vlan, group)
        return [each for each in self._port_vlans.all() if any(each in r.to_vlans for r in relays)] if relays else []

    def viewer_vlans(self, vlan: Vlan, group: Address) -> list[Vlan]:
        """Return the VLANs whose joins a sender on this VLAN may serve: its own, and then those of `relayed_to`."""
        return [vlan, *self.relayed_to(vlan, group)]

    def demand(self, vlan: Vlan, group: Address) -> Iterator[tuple[Port, Filter]]:
        """Yield the joins that a VLAN's senders would serve: its own, and those on the VLANs that it is relayed to."""
        for each in self.viewer_vlans(vlan, group):
            yield from self.filters(each, group)

    def vlan_families_in_demand(self) -> list[tuple[Vlan, int]]:
        """Return `vlan_families`, and those from which relays lead to them."""
        joined = self.vlan_families()
        sources = [(r.from_vlan, family) for r in self.relays.all for vlan, family in joined if vlan in r.to_vlans]
        return list(dict.fromkeys([*joined, *sources]))

    def groups_in_demand(self, vlan: Vlan, family: int) -> Collection[Address]:
        """Return the groups for which `demand` has any join."""
        groups = dict.fromkeys(self.groups_in(vlan, family))
        for relay in self.relays.all:
            if relay.from_vlan == vlan:
                groups |= dict.fromkeys(self._groups_joined_through(relay, family))
        return groups

    # Joins by port

    def vlans_of(self, port: Port) -> Collection[Vlan]:
        """Return the VLANs on which a port may want a relayed stream."""
        return self._port_vlans.of(port)

    def wide_ports(self) -> Collection[Port]:
        return self._wide.keys()

    def has_joined(self, stream: Stream, port: Port, routers_count: bool = True) -> bool:
        """Return whether a join or a wide join of a port takes in a stream.

        A router takes whatever its VLAN has, but that draws nothing through a relay.
        """
        for filters in self._of_group(stream.vlan, stream.group).values():
            if port in filters and filters[port].admits(stream.source):
                return True
        if port not in self._wide:
            return False
        tests = self._wide[port].items()
        return any(test(stream) for origin, test in tests if routers_count or origin is not JoinOrigin.ROUTER)

    def origins(self, stream: Stream, port: Port) -> list[JoinOrigin]:
        """Return the origin of each of a port's joins and wide joins that takes in a stream."""
        by_origin = self._of_group(stream.vlan, stream.group)
        filters = {each: by_origin[each].get(port, NOTHING) for each in _ORIGINS_OF_FILTERS if each in by_origin}
        origins = [origin for origin, wanted in filters.items() if wanted.admits(stream.source)]
        tests = self._wide.get(port, {}).items()
        return origins + [origin for origin, test in tests if origin not in origins and test(stream)]

    # Provisional viewers

    @property
    def provisional(self) -> Mapping[Stream, Collection[Port]]:
        """The provisional viewers of each stream that has any, by its base."""
        return self._provisional

    def is_provisional(self, stream: Stream, port: Port) -> bool:
        return port in self._provisional.get(stream.base, ())

    # Writing, which is for the audience alone

    def set_filter(self, port: Port, vlan: Vlan, group: Address, origin: JoinOrigin, wanted: Filter) -> Filter:
        """Replace a join, and return the filter that it had."""
        groups = self._filters.setdefault((vlan, len(group)), {})
        by_origin = groups.setdefault(group, {})
        filters = by_origin.setdefault(origin, {})
        before = filters.pop(port, NOTHING)
        if wanted != NOTHING:
            filters[port] = wanted
            self._port_vlans.add(port, vlan)
        elif not filters:
            del by_origin[origin]
            if not by_origin:
                del groups[group]
        if before != NOTHING:
            self._port_vlans.remove(port, vlan)
        return before

    def set_wide(self, port: Port, origin: JoinOrigin, test: StreamTest | None, vlans: Collection[Vlan]) -> bool:
        """Replace a wide join, or with None, remove it. Return whether there was one."""
        for vlan in self._wide_vlans.pop((port, origin), ()):
            self._port_vlans.remove(port, vlan)
        if vlans:
            self._wide_vlans[port, origin] = vlans
        for vlan in vlans:
            self._port_vlans.add(port, vlan)
        tests = self._wide.pop(port, {})
        had_test = tests.pop(origin, None) is not None
        if test:
            tests[origin] = test
        if tests:
            self._wide[port] = tests
        return had_test

    def add_provisional(self, stream: Stream, port: Port) -> None:
        if not self.is_provisional(stream, port):
            self._provisional.setdefault(stream.base, set()).add(port)
            self._port_vlans.add(port, stream.vlan)

    def end_provisional(self, stream: Stream, port: Port) -> bool:
        """Remove a provisional viewer. Return whether the port was one."""
        ports = self._provisional.get(stream.base) if self._provisional else None
        if not ports or port not in ports:
            return False
        ports.remove(port)
        self._port_vlans.remove(port, stream.vlan)
        if not ports:
            del self._provisional[stream.base]
        return True

    def _of_group(self, vlan: Vlan, group: Address) -> Mapping[JoinOrigin, dict[Port, Filter]]:
        return self._filters.get((vlan, len(group)), {}).get(group, {})

    def _groups_joined_through(self, relay: Relay, family: int) -> Iterator[Address]:
        """Yield the groups that a relay takes, and that are joined on its viewers' VLANs."""
        for vlan in self._port_vlans.all():
            if vlan in relay.to_vlans:
                yield from (group for group in self.groups_in(vlan, family) if self.relays.into(vlan, group) is relay)

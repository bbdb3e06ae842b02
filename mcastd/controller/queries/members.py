"""What the views, the diagnostics and the checks may ask about members, queriers and multicast routers."""

from collections.abc import Iterator, Mapping

from mcastd.controller.components import Components
from mcastd.controller.membership.viewer_hosts import PortViewer
from mcastd.membership.addressing import Advice
from mcastd.membership.filters import Filter
from mcastd.membership.member import Member
from mcastd.membership.messages import Segment
from mcastd.membership.router import MemberKey
from mcastd.membership.static import StaticMembers
from mcastd.model.addresses import Address
from mcastd.model.ports import Port
from mcastd.model.streams import Stream


class MemberQueries:
    """A read-only view of what IGMP, MLD and static joins have made known on each port."""

    def __init__(self, components: Components) -> None:
        self._components = components
        self._model = components.model

    def on_port(self, port: Port) -> Mapping[MemberKey, Member]:
        return self._components.members.members_on(port)

    def viewer(self, stream: Stream, port: Port, now: float) -> PortViewer:
        """Return why a port wants a stream, and which of its hosts do."""
        return self._components.viewer_hosts.viewer(stream, port, now)

    def host_has_joined(self, port: Port, stream: Stream, address: Address, now: float) -> bool | None:
        """Return whether a host has itself asked for a stream, or None if that can't be told, or not yet."""
        return self._components.viewer_hosts.host_has_joined(port, stream, address, now)

    def host_filter(self, key: MemberKey, address: Address, now: float) -> Filter | None:
        """Return what a host's reports ask of a group, or None if that can't be told, or not yet."""
        return self._components.viewer_hosts.host_filter(key, address, now)

    def groups_of_host(self, port: Port, address: Address, now: float) -> list[MemberKey]:
        """Return the members of a port that a host has joined, or may have joined where hosts can't be told apart."""
        return self._components.viewer_hosts.groups_of_host(port, address, now)

    def static_on(self, port: Port) -> StaticMembers | None:
        return self._components.static_joins.members_on(port)

    def queriers(self, port: Port) -> Iterator[tuple[Segment, Address, bool]]:
        return self._components.members.queriers(port)

    def routers_on(self, port: Port) -> list[tuple[Segment, Address]]:
        return self._model.routers.learnt_on(port)

    def router_advice(self) -> list[tuple[Segment, Advice]]:
        """Return the routers that may ignore reports from the querier address, with what to change."""
        return self._components.routers.advice()

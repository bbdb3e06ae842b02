"""What the views and the diagnostics may ask about PIM."""

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from mcastd.controller.components import Components
from mcastd.controller.membership.pim_speakers import pim_segments
from mcastd.membership.messages import Segment
from mcastd.membership.pim.member import PimMember
from mcastd.membership.pim.messages import SHARED, Tree
from mcastd.membership.pim.neighbours import Neighbour
from mcastd.membership.pim.speaker import Speaker
from mcastd.membership.router import MemberKey
from mcastd.model.addresses import Address
from mcastd.model.pim import PimSettings
from mcastd.model.ports import Port


class PimInterface(NamedTuple):
    """The state of PIM on one port, in one IP version."""

    segment: Segment
    settings: PimSettings
    neighbours: list[Neighbour]  # in the order of their addresses
    designated: Address | None  # the DR, if it is on this port
    would_win: bool  # the routers take mcastd for their DR
    upstream: Address | None  # the router that gets the joins, if it is on this port
    joined_groups: int  # at the upstream router


class PimQueries:
    """A read-only view of the ports that speak PIM."""

    def __init__(self, components: Components) -> None:
        self._components = components
        self._model = components.model
        self._speakers = components.pim_speakers

    def interfaces(self) -> list[PimInterface]:
        return [self._interface(each) for each in sorted(self._speakers.all(), key=lambda each: each.segment.port)]

    def interfaces_on(self, port: Port) -> list[PimInterface]:
        speakers = map(self._speakers.at, pim_segments(port, self._model.ports.policy(port)))
        return [self._interface(speaker) for speaker in speakers if speaker]

    def has_upstream(self, interface: PimInterface) -> bool:
        """Return whether a port sends joins, or stands by for another that does."""
        own = interface.settings.upstream
        return any(
            each.upstream.router and each.settings.upstream == own for each in self._speakers.near(interface.segment)
        )

    def joined_upstream(self, segment: Segment, group: Address) -> Mapping[Tree, Address]:
        """Return the trees of a group that mcastd has joined on a segment, each with the router that has the join."""
        speaker = self._speakers.at(segment)
        return speaker.upstream.joined(group) if speaker else {}

    def asserts_won(self, segment: Segment) -> Counter[Address]:
        """Return how many of a segment's joins go to each router because it has won an assert."""
        speaker = self._speakers.at(segment)
        return speaker.upstream.asserts_won() if speaker else Counter()

    def is_joined(self, segment: Segment, group: Address, source: Address | None) -> bool:
        """Return whether a port of a segment's part and VLAN has joined a group's shared tree, or this source's."""
        joins = (speaker.upstream.joined(group) for speaker in self._speakers.near(segment))
        return any(SHARED in joined or source in joined for joined in joins)

    def groups_in_demand(self, segment: Segment) -> Iterable[Address]:
        return self._speakers.groups_in_demand(segment)

    def wants_any_source(self, segment: Segment, group: Address) -> bool:
        """Return whether a segment would join a group's shared tree, given a router and an RP."""
        return self._speakers.wants_any_source(segment, group)

    def router_addresses(self, port: Port) -> list[Address]:
        """Return every address of a port's neighbours."""
        return [address for neighbour in self._model.neighbours.on_port(port) for address in neighbour.addresses]

    def members_on(self, port: Port) -> Mapping[MemberKey, PimMember]:
        """Return what a port's routers have joined."""
        return self._components.pim_members.members_on(port)

    def expires_at(self, neighbour: Neighbour) -> float:
        return self._model.neighbours.expires_at(neighbour)

    def _interface(self, speaker: Speaker) -> PimInterface:
        segment = speaker.segment
        designated = self._model.neighbours.designated.get(segment)
        return PimInterface(
            segment,
            speaker.settings,
            sorted(self._speakers.routers_of([speaker]), key=lambda neighbour: neighbour.address),
            designated.address if designated else None,
            segment in self._components.pim_elections.would_win,
            speaker.upstream.router,
            len(speaker.upstream.groups),
        )

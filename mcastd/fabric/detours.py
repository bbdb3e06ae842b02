"""The table of detours: the ways round links that switches take by themselves, and the groups that lead to them."""

from collections.abc import Collection
from typing import NamedTuple

from mcastd.engine.streams import Leg
from mcastd.model.addresses import Mac
from mcastd.model.ports import Port, SwitchId
from mcastd.model.streams import Tag
from mcastd.model.topology import Link


class Detour(NamedTuple):
    """A way round one direction of one link. Another path gets another ID."""

    id: Mac
    link: Link
    path: tuple[Link, ...]


class Inherited(NamedTuple):
    """What an earlier run's groups say of a trunk's detour, whose path has yet to be followed."""

    id: Mac
    first_port: int
    has_room: bool


class DetourTable:
    """Holds each trunk's detour, under the port at which its link begins.

    A switch deletes a group together with every flow that uses it. So a group stays listed until no flow does.
    """

    def __init__(self) -> None:
        self.switches: set[SwitchId] = set()  # those that take detours, and carry them
        self.groups: dict[SwitchId, set[int]] = {}
        self.installed: dict[Mac, Detour] = {}  # the detours in use, and those that are coming or going
        self.active: dict[Port, Detour] = {}
        self.without_room: set[Port] = set()  # their detours can't take the streams that reserve bandwidth
        self.preferred: set[Port] = set()  # their links are dead, so their groups try the detour first
        self.in_time: dict[Tag, frozenset[Port]] = {}  # for a tree with `max_delay`, the trunks whose detours keep it
        self.inherited: dict[Port, Inherited] = {}
        self.inherited_ends: set[Port] = set()  # where the links of an earlier run's detours arrive

    def usable_groups(self, switch: SwitchId) -> Collection[int]:
        """Return the groups that a switch's flows may use."""
        return self.groups.get(switch, ()) if switch in self.switches else ()

    def has_one(self, trunk: Port) -> bool:
        """Return whether a trunk's groups lead to a detour: this run's, or an earlier one's."""
        return trunk in self.active or trunk in self.inherited

    def of(self, link: Link) -> Detour | None:
        detour = self.active.get(link.tail_end())
        return detour if detour and detour.link == link else None

    def taken_by(self, leg: Leg, tag: Tag | None, link: Link) -> Detour | None:
        """Return the detour that one of a leg's trees would take if a link failed now."""
        if not leg.takes_detours or (leg.profile.bandwidth and link.tail_end() in self.without_room):
            return None
        if leg.is_timed and (tag is None or link.tail_end() not in self.in_time.get(tag, ())):
            return None
        return self.of(link)

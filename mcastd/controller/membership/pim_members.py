"""Downstream routers' joins, which are members of their ports, and are held to the same rules as hosts' joins."""

from collections.abc import Mapping

from mcastd.controller.events import NeighboursChanged, PimStarted
from mcastd.controller.journal import Journal
from mcastd.controller.membership.members import Members
from mcastd.controller.membership.pim_neighbours import NOT_A_NEIGHBOUR
from mcastd.controller.membership.pim_speakers import PimSpeakers
from mcastd.fabric.events import PortChanged
from mcastd.forwarding.model import Model
from mcastd.membership.groups import Groups
from mcastd.membership.pim.downstream import Downstream, GroupJoins, Pruned
from mcastd.membership.pim.member import PimMember
from mcastd.membership.pim.messages import JOIN_HOLDTIME, GroupSet, JoinEntries, JoinPrune, is_routable
from mcastd.membership.pim.speaker import Speaker
from mcastd.membership.refusals import DENIED_BY_RULE, NEEDS_SOURCE, OTHER_RP
from mcastd.membership.router import MemberKey
from mcastd.model.addresses import Address
from mcastd.model.policy import RECEIVE
from mcastd.model.ports import Port
from mcastd.model.queues import KeyQueue
from mcastd.model.relays import as_seen_on
from mcastd.model.scheduler import Events, Priority, Task, queue_task


class PimMembers:
    """Owns the members that PIM has made. One is listed only while its segment has a neighbour, and allows its join.

    A join counts if its stream must come through the fabric: if it is sent to mcastd, or to a router on another port.
    """

    def __init__(self, model: Model, groups: Groups, members: Members, speakers: PimSpeakers, journal: Journal) -> None:
        self._model = model
        self._neighbours = model.neighbours
        self._groups = groups
        self._speakers = speakers
        self._journal = journal
        self._downstream = Downstream(members.settings)
        self._to_check: KeyQueue[MemberKey] = KeyQueue()

    def tasks(self) -> list[Task]:
        return [
            Task("time PIM joins", Priority.TIMER, self._downstream.next_deadline, self._on_timer, routine=True),
            queue_task("check a PIM join", Priority.SERVICE, self._to_check, self._check),
        ]

    def members_on(self, port: Port) -> Mapping[MemberKey, PimMember]:
        return self._downstream.members_on(port)

    def configure(self, groups: Groups) -> None:
        """Hold every member to a new config, whose limits the ports must have been given."""
        self._groups = groups
        for port in self._neighbours.ports():
            self._check_port(port)

    def on_port(self, change: PortChanged, now: float) -> None:
        if change.edge_changed:
            self._check_port(change.port)

    def on_neighbours(self, event: NeighboursChanged, now: float) -> None:
        if not self._neighbours.on(event.segment):
            self._check_port(event.segment.port)

    def on_started(self, event: PimStarted, now: float) -> None:
        self._downstream.resume(event.segment.port, now)

    def on_joins(self, event: GroupJoins, now: float) -> Events:
        speaker = self._speakers.at(event.segment)
        if speaker and event.sender not in self._neighbours.on(event.segment):
            self._journal.ignore(event.segment.port, NOT_A_NEIGHBOUR, now)
            return None
        if not is_routable(event.group_set.group):
            return None
        events = self._take(speaker, event, now) if speaker else []
        for other in self._speakers.near(event.segment):
            if other is not speaker and event.group_set.joins.size:
                overheard = event._replace(segment=other.segment)
                events += self._prompt_override(other, overheard, now)
                events += self._renew_suppressed(other, overheard, now)
        return events

    def on_pruned(self, event: Pruned, now: float) -> Events:
        """Echo a prune on a LAN, in case the join that was to override it has been lost (RFC 7761, 4.5.1)."""
        speaker = self._speakers.at(event.key.segment)
        if not (speaker and speaker.is_started and self._own_address(speaker, event.upstream)):
            return None
        echo = JoinPrune(event.upstream, JOIN_HOLDTIME, (GroupSet(event.key.group, prunes=event.prunes),))
        return [speaker.send(echo)] if len(self._neighbours.on(speaker.segment)) > 1 else None

    def _take(self, speaker: Speaker, event: GroupJoins, now: float) -> list[object]:
        """Take a neighbour's entries. Its prunes always count, since it may have joined at a router that has gone."""
        port = event.segment.port
        own_address = self._own_address(speaker, event.upstream)
        is_for_mcastd = own_address is not None
        joins = JoinEntries()
        if event.group_set.joins.size and (is_for_mcastd or self._is_router_elsewhere(speaker, event.upstream)):
            self._journal.ports[port].refusals.pop(("join refused", event.group_set.group), None)
            joins = self._allowed(event, speaker.settings.rp if is_for_mcastd else None, now)
        upstream = own_address or event.upstream
        event = event._replace(upstream=upstream, group_set=event.group_set._replace(joins=joins))
        return [*self._downstream.on_joins(event, self._neighbours.prune_delay(event.segment), now)]

    def _own_address(self, speaker: Speaker, address: Address) -> Address | None:
        """Return mcastd's primary address on the port that has this address, among the part's ports of the VLAN."""
        speakers = speaker, *self._speakers.near(speaker.segment)
        return next((each.settings.address for each in speakers if each.settings.is_own(address)), None)

    def _is_router_elsewhere(self, speaker: Speaker, address: Address) -> bool:
        """Return whether an address is that of a router on another port of a speaker's VLAN."""
        segment = speaker.segment
        if self._neighbours.find(segment, address):
            return False
        _, vlan, family = segment
        if any(self._neighbours.find(other.segment, address) for other in self._speakers.on_vlan(vlan, family)):
            return True
        routers = self._model.routers
        others = (routers.addresses(segment._replace(port=p)) for p in routers.ports(vlan, family) if p != segment.port)
        return any(address in addresses or None in addresses for addresses in others)

    def _allowed(self, event: GroupJoins, rp: Address | None, now: float) -> JoinEntries:
        """Return those of a message's joins that are allowed. `rp` is the one that they must name, if any."""
        group, joins, _ = event.group_set
        if not self._may_join(event.key, event.sender):
            reason = DENIED_BY_RULE
        elif joins.rp and group in self._groups.ssm:
            reason = NEEDS_SOURCE
        elif joins.rp and rp not in (None, joins.rp):
            reason = OTHER_RP
        else:
            return joins
        self._journal.refuse(
            "join refused", event.segment.port, reason, now, event.key.vlan, host=event.sender, group=group
        )
        return JoinEntries() if reason == DENIED_BY_RULE else joins._replace(rp=None)

    def _may_join(self, key: MemberKey, router: Address) -> bool:
        policy = self._model.ports.policy(key.port)
        return key.group in self._groups.flooded or policy.allows(RECEIVE, key.vlan, router, key.group)

    def _prompt_override(self, speaker: Speaker, event: GroupJoins, now: float) -> list[object]:
        """Repeat a port's pending prunes there, if a join from another port has overridden them.

        A router that still wants the stream has heard that join too, and has dropped its own (RFC 7761, 4.5.4).
        Only this port hears the repeat, so the router must now speak for itself.
        """
        if not (speaker.is_started and event.key in self.members_on(event.segment.port)):
            return []
        prunes = self._downstream.postpone_prunes(event, now + self._neighbours.prune_delay(event.segment))
        repeat = JoinPrune(event.upstream, JOIN_HOLDTIME, (GroupSet(event.group_set.group, prunes=prunes),))
        return [speaker.send(repeat)] if prunes.size else []

    def _renew_suppressed(self, speaker: Speaker, event: GroupJoins, now: float) -> list[object]:
        """Take a join from another port as this port's too, as far as that has the same join or gets its streams.

        The fabric floods joins, and a router that hears its own from another keeps quiet (RFC 7761, 4.5.4).
        """
        self._downstream.renew(event, now)
        port, vlan, group = event.key
        audience = self._model.audience
        routers = self._neighbours.on(event.segment)
        if not (routers and audience.joins.provisional):
            return []
        streams = (as_seen_on(stream, vlan) for stream in audience.streams_for(vlan, group))
        running = {stream.source for stream in streams if audience.joins.is_provisional(stream, port)}
        if not running:
            return []
        joins = event.group_set.joins
        same = JoinEntries(joins.rp, tuple(source for source in joins.sources if source in running))
        return self._take(speaker, event._replace(sender=next(iter(routers)), group_set=GroupSet(group, same)), now)

    def _on_timer(self, now: float) -> Events:
        return self._downstream.on_timer(self._model.links.topology.disconnected, now)

    def _check_port(self, port: Port) -> None:
        """The newest members are checked first, so that they are the ones to go at a lower limit."""
        self._to_check.put_all(reversed(list(self.members_on(port))))

    def _check(self, key: MemberKey, now: float) -> Events:
        """Drop a member whose routers have gone, or that the config no longer allows."""
        member = self.members_on(key.port).get(key)
        if member is None:
            return None
        if not self._neighbours.on(key.segment):
            return [self._downstream.remove(key)]
        if not self._may_join(key, member.joiner):
            reason: str | None = DENIED_BY_RULE
        elif member.filter.exclude and key.group in self._groups.ssm:
            reason = NEEDS_SOURCE
        else:
            reason = self._downstream.excess(key)
        if reason is None:
            return None
        self._journal.refuse("join refused", key.port, reason, now, key.vlan, group=key.group)
        return [self._downstream.remove(key)]

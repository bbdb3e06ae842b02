"""The members of every port, and the queries that keep them true."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import lru_cache

from mcastd.config.compiled import CompiledConfig
from mcastd.controller.events import AskHosts, HostLeftMember, MemberInDoubt, QueryHeard, QueryTaken, VlanInUse
from mcastd.controller.journal import Journal
from mcastd.controller.membership.provisional import ProvisionalViewers
from mcastd.engine.bandwidth.leavers import Leaver
from mcastd.engine.events import LeaverMustGo
from mcastd.fabric.events import PortChanged, SwitchReady
from mcastd.forwarding.model import Model
from mcastd.membership import refusals, router
from mcastd.membership.filters import NOTHING
from mcastd.membership.groups import Groups
from mcastd.membership.member import Member
from mcastd.membership.messages import Dialect, Segment
from mcastd.membership.querier import Querier
from mcastd.membership.router import FilterChanged, GroupRecords, MemberKey, Router, Usage
from mcastd.membership.settings import MembershipSettings
from mcastd.model.addresses import IPV4, IPV6, Address, Vlan
from mcastd.model.policy import RECEIVE, PortPolicy
from mcastd.model.ports import Port
from mcastd.model.queues import KeyQueue
from mcastd.model.scheduler import Events, Priority, Steps, Task, queue_task
from mcastd.southbound.events import Disconnected

_MAX_RELAY_VLANS = 128  # that are queried before anything is seen on them. It leaves the querier room for others


class Members:
    """Owns the querier and the members. A member is listed only while its port takes hosts and allows its join."""

    def __init__(self, config: CompiledConfig, model: Model, journal: Journal, provisional: ProvisionalViewers) -> None:
        self._groups = config.groups
        self._settings = config.membership
        self._vlans_with_address = config.vlans_with_address
        self._switches = model.switches
        self._ports = model.ports
        self._audience = model.audience
        self._journal = journal
        self._provisional = provisional
        self._querier = Querier(config.querier_addresses, self._member_vlans)
        self._use_relay_vlans(config)
        self._router = Router(self._querier.settings)
        # Joins of flooded groups only serve to tell routers. They are kept apart, and show nowhere.
        self._listeners = Router(
            lambda segment: _with_default_limits(self._querier.settings(segment)), tells_of_hosts=False
        )
        self._dropped: KeyQueue[MemberKey] = KeyQueue()  # thousands may go at once, so others hear of them in turn

    def tasks(self) -> list[Task]:
        timed = {"members": self._router, "listeners": self._listeners}
        return [
            *(Task(f"time {n}", Priority.TIMER, part.next_deadline, part.on_timer, True) for n, part in timed.items()),
            queue_task("announce a dropped member", Priority.SERVICE, self._dropped, self._announce),
        ]

    def query_task(self) -> Task:
        querier = self._querier
        return Task("send general queries", Priority.TIMER, querier.next_deadline, querier.on_timer, routine=True)

    # Reading

    def members_on(self, port: Port) -> Mapping[MemberKey, Member]:
        return self._router.members_on(port)

    def settings(self, segment: Segment) -> MembershipSettings:
        return self._querier.settings(segment)

    def address(self, vlan: Vlan, family: int) -> Address:
        """Return the source of queries and reports."""
        return self._querier.address(vlan, family)

    def borrows_address(self, vlan: Vlan) -> bool:
        """Return whether a VLAN's IGMP comes from the address of untagged traffic, for lack of its own."""
        return vlan is not None and vlan not in self._vlans_with_address

    def has_any(self, port: Port) -> bool:
        """Return whether any group is joined on a port, even a flooded one."""
        return bool(self._router.members_on(port) or self._listeners.members_on(port))

    def awaits_answers(self, port: Port, now: float) -> bool:
        """Return whether a port's hosts have yet to answer the query that follows a start or a reconnect."""
        return self._querier.awaits_answers(port, now)

    def queriers(self, port: Port) -> Iterator[tuple[Segment, Address, bool]]:
        """Yield each segment of a port with its querier's address, and whether that is mcastd."""
        for segment in self._querier.segments(port):
            other_querier = self._querier.other_querier(segment)
            yield (
                segment,
                other_querier.address if other_querier else self._querier.address(segment.vlan, segment.family),
                not other_querier,
            )

    def leavers(self, now: float) -> Iterator[Leaver]:
        """Yield the viewers that have left, and only wait out their last queries."""
        for key, until in self._router.leaving.items():
            for stream in self._audience.streams_for(key.vlan, key.group):
                is_only_copy = self._audience.vlans_at(stream, key.port) == (key.vlan,)
                if is_only_copy and not self._router.keeps(key, stream.source, now):
                    yield Leaver(stream, key.port, until)

    # The config

    def configure(self, config: CompiledConfig) -> None:
        """Take a new config. Each port keeps its settings and members until `update_ports`."""
        self._groups = config.groups
        self._settings = config.membership
        self._vlans_with_address = config.vlans_with_address
        self._querier.set_addresses(config.querier_addresses)
        self._use_relay_vlans(config)

    def update_ports(self, old_groups: Groups, old_settings: MembershipSettings, now: float) -> Steps:
        """Hold every port's members to the timers, limits and special groups that the config now has."""
        if (old_groups, old_settings) == (self._groups, self._settings):
            return
        for port in self._ports.all():
            record = self._ports.get(port)
            if record and record.takes_hosts:
                yield self._reconfigure(port, old_groups, now)
        limit = Usage(self._settings.max_groups, self._settings.max_sources)
        yield self._trim(None, limit)

    # Events

    def on_port(self, change: PortChanged, now: float) -> Events:
        port = change.port
        if change.new is None or not change.takes_hosts:
            effects = self._router.forget(port) + self._listeners.forget(port)
            self._querier.forget(port)
            return self._announce_later(effects)
        policy = change.new.policy
        events: list[object] = []
        if policy.native:
            self._querier.use_vlan(policy.access)
        if change.old is None or not change.old.takes_hosts:
            self._querier.set_port(port, _for_port(self._settings, *_limits(policy)), policy.limited_to, now)
        elif change.old.policy != policy:
            events = self._reconfigure(port, self._groups, now)
            if change.old.policy.vlan_settings != policy.vlan_settings:
                self._querier.ask(port)
        if change.edge_policy and not change.old_edge_policy and self._switches.is_connected(port.switch):
            self._querier.start(port, now)
        return events

    def on_ready(self, event: SwitchReady, now: float) -> None:
        """Ask a switch's hosts at once, since reports were lost while it was away."""
        self._router.resume(event.switch, now)
        self._listeners.resume(event.switch, now)
        for number in self._ports.edges(event.switch):
            self._querier.start(Port(event.switch, number), now)

    def on_disconnected(self, event: Disconnected, now: float) -> None:
        self._router.suspend(event.switch, now)
        self._listeners.suspend(event.switch, now)

    def on_records(self, records: GroupRecords, now: float) -> Events:
        key = records.key
        if not self._ports.policy(key.port).carries(key.vlan):  # the config has changed since it was read
            return None
        if key.group in self._groups.flooded:
            return [e for e in self._listeners.on_records(records, now) if not isinstance(e, router.JoinRefused)]
        if last_refusals := self._journal.ports[key.port].refusals:
            last_refusals.pop(("join refused", key.group), None)
        effects = self._router.on_records(records, now)
        evictions: list[router.Effect] = []
        while effects and isinstance(effects[0], router.JoinRefused) and (made := self._evict_for(effects[0])):
            evictions += made + effects[1:]
            effects = self._router.on_records(records, now)
        return evictions + effects if evictions else effects

    def on_host_left(self, event: HostLeftMember, now: float) -> Events:
        return self._router.on_host_gone(event.key, event.mac, now)

    def on_refused(self, event: router.JoinRefused, now: float) -> None:
        self._journal.refuse("join refused", event.key.port, event.reason, now, group=event.key.group)

    def on_query(self, event: QueryHeard, now: float) -> Events:
        segment = event.segment
        if self._ports.policy(segment.port).is_border:  # each side asks about the other's viewers, with no election
            return [QueryTaken(event, None)]
        lifetime = self._querier.on_query(segment, event.source, event.query, now)
        events: list[object] = [QueryTaken(event, lifetime)]
        for each in (self._router, self._listeners):
            events += each.on_query(segment, event.query, now)
        return events

    def on_vlan_in_use(self, event: VlanInUse, now: float) -> None:
        self._querier.use_vlan(event.vlan)

    def ask(self, event: AskHosts, now: float) -> None:
        self._querier.ask(event.port, event.vlans)

    def end_leaver(self, event: LeaverMustGo, now: float) -> Events:
        vlan = self._audience.vlans_at(event.stream, event.port)[0]
        return self._router.cut_short(MemberKey(event.port, vlan, event.stream.group), now)

    def _use_relay_vlans(self, config: CompiledConfig) -> None:
        """Have viewers asked on the VLANs that relays lead to, where no stream may ever be seen."""
        for vlan in config.relays.named_vlans(_MAX_RELAY_VLANS):
            self._querier.use_vlan(vlan)

    def _member_vlans(self, port: Port) -> list[Vlan]:
        keys = *self._router.members_on(port), *self._listeners.members_on(port)
        return list(dict.fromkeys(key.vlan for key in keys))

    def _reconfigure(self, port: Port, old_groups: Groups, now: float) -> list[object]:
        """Hold a port's members to the present config, and ask its hosts again if their joins may now fare better."""
        policy = self._ports.policy(port)
        self._querier.set_port(port, _for_port(self._settings, *_limits(policy)), policy.limited_to, now)
        if self._journal.forget_refusals("join refused", port) or old_groups != self._groups:
            self._querier.ask(port)
        events: list[object] = []
        for holder in (self._listeners, self._router):
            for key, member in list(holder.members_on(port).items()):
                events += self._recheck(holder, key, member, old_groups, now)
        return events + self._trim(port, Usage(policy.max_groups, policy.max_sources))

    def _recheck(self, holder: Router, key: MemberKey, member: Member, old_groups: Groups, now: float) -> list[object]:
        policy = self._ports.policy(key.port)
        is_flooded = key.group in self._groups.flooded
        if not policy.carries(key.vlan):
            return self._announce_later(holder.remove(key))
        proper = self._listeners if is_flooded else self._router
        if holder is not proper:
            effects = holder.remove(key)
            if key not in proper.members_on(key.port):
                effects += proper.adopt(key, member, now)
            return self._announce_later(effects)
        if is_flooded:
            return []
        member.settings = self._querier.settings(key.segment)
        is_allowed = policy.allows(RECEIVE, key.vlan, member.reporter, key.group)
        if not is_allowed and not any(rule.hosts for rule in policy.rules):
            self._journal.refuse("join refused", key.port, refusals.DENIED_BY_RULE, now, key.vlan, group=key.group)
            return self._announce_later(holder.remove(key))
        has_other_sources = self._groups.ssm_sources(key.group) != old_groups.ssm_sources(key.group)
        lacks_sources = key.group in self._groups.ssm and member.filter.exclude  # it joined while the group was flooded
        is_too_large = member.size > self._settings.max_sources_per_group
        if not is_allowed or has_other_sources or lacks_sources or is_too_large:
            return [MemberInDoubt(key), *self._announce_later(holder.remove(key))]
        return []

    def _trim(self, port: Port | None, limit: Usage) -> list[object]:
        """Drop the newest members of a port, or else of all ports, until the rest are within a limit."""
        usage = self._router.usage(port)
        if usage.groups <= limit.groups and usage.sources <= limit.sources:
            return []
        effects: list[router.Effect] = []
        for key, member in self._router.newest_first(port):
            usage = self._router.usage(port)
            if usage.groups > limit.groups:
                effects += self._router.evict(
                    key, refusals.TOO_MANY_GROUPS_ON_PORT if port else refusals.TOO_MANY_GROUPS
                )
            elif usage.sources > limit.sources and member.size:
                effects += self._router.evict(
                    key, refusals.TOO_MANY_SOURCES_ON_PORT if port else refusals.TOO_MANY_SOURCES
                )
        return self._announce_later(effects)

    def _evict_for(self, refused: router.JoinRefused) -> list[router.Effect]:
        """Drop a newcomer that has taken the place of a viewer who was getting its streams before it."""
        lacks_sources = refused.reason in (refusals.TOO_MANY_SOURCES_ON_PORT, refusals.TOO_MANY_SOURCES)
        lacks_groups = refused.reason in (refusals.TOO_MANY_GROUPS_ON_PORT, refusals.TOO_MANY_GROUPS)
        if not (lacks_sources or lacks_groups) or not self._provisional.covers(refused.key):
            return []
        is_ports_limit = refused.reason in (refusals.TOO_MANY_GROUPS_ON_PORT, refusals.TOO_MANY_SOURCES_ON_PORT)
        for key, member in self._router.newest_first(refused.key.port if is_ports_limit else None):
            if (lacks_groups or member.size) and not self._provisional.was_served(key):
                return self._router.evict(key, refused.reason)
        return []

    def _announce_later(self, effects: list[router.Effect]) -> list[object]:
        """Queue the changes of filters, and return the other effects."""
        self._dropped.put_all(effect.key for effect in effects if isinstance(effect, FilterChanged))
        return [effect for effect in effects if not isinstance(effect, FilterChanged)]

    def _announce(self, key: MemberKey, now: float) -> Events:
        member = self._router.members_on(key.port).get(key) or self._listeners.members_on(key.port).get(key)
        return [FilterChanged(key, member.filter if member else NOTHING)]


def _limits(policy: PortPolicy) -> tuple[int, int, bool, int, int]:
    return policy.max_groups, policy.max_sources, policy.fast_leave, policy.igmp_version, policy.mld_version


@lru_cache(maxsize=256)
def _for_port(
    shared: MembershipSettings, max_groups: int, max_sources: int, fast_leave: bool, igmp_version: int, mld_version: int
) -> Mapping[int, MembershipSettings]:
    """Return a port's settings for each address family. Most ports have the same."""
    own = replace(shared, max_groups_per_port=max_groups, max_sources_per_port=max_sources, fast_leave=fast_leave)
    return {IPV4: replace(own, dialect=Dialect(igmp_version)), IPV6: replace(own, dialect=Dialect(mld_version + 1))}


@lru_cache(maxsize=64)
def _with_default_limits(settings: MembershipSettings) -> MembershipSettings:
    defaults = MembershipSettings()
    limits = [name for name in MembershipSettings.__dataclass_fields__ if name.startswith("max_")]
    return replace(settings, **{name: getattr(defaults, name) for name in limits})

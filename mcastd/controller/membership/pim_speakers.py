"""Speaking PIM on the ports that have `pim`: hellos, and joins for what the rest of the part wants."""

from collections.abc import Collection, Iterable
from functools import partial
from random import Random

from mcastd.controller.events import PimStarted, RelaysChanged
from mcastd.fabric.events import PartsChanged, PortChanged, SwitchReady
from mcastd.forwarding.model import Model
from mcastd.forwarding.owners import PortBase
from mcastd.membership.groups import Groups
from mcastd.membership.messages import Segment
from mcastd.membership.pim.downstream import GroupJoins
from mcastd.membership.pim.messages import Assert, is_routable, is_unicast
from mcastd.membership.pim.neighbours import Neighbour
from mcastd.membership.pim.speaker import Speaker
from mcastd.membership.pim.upstream import Wanted
from mcastd.membership.router import FilterChanged
from mcastd.model.addresses import Address, Vlan
from mcastd.model.deadlines import Deadlines
from mcastd.model.pim import PimSettings
from mcastd.model.policy import PortPolicy
from mcastd.model.ports import Port, SwitchId
from mcastd.model.queues import AT_ONCE
from mcastd.model.scheduler import Events, Priority, Task, timer_task
from mcastd.model.streams import SETTLE_TIME
from mcastd.southbound.events import Disconnected
from mcastd.southbound.reconciler import Reconciler


def pim_segments(port: Port, policy: PortPolicy | None) -> dict[Segment, PimSettings]:
    """Return where an edge with this policy speaks PIM. None stands for a port that is no edge."""
    if policy is None:
        return {}
    return {Segment(port, policy.pim_vlan, len(settings.address)): settings for settings in policy.pim_versions}


class PimSpeakers:
    """Owns a speaker for each segment on which an edge has `pim`, and those that are taking their leave.

    Only a reload makes one prune its joins and say goodbye. After a stop, the routers keep both for the next run.
    """

    def __init__(self, model: Model, groups: Groups, reconciler: Reconciler, seed: int) -> None:
        """`seed` gives the generation IDs, and must differ from run to run."""
        self._model = model
        self._audience = model.audience
        self._groups = groups
        self._reconciler = reconciler
        self._random = Random(seed)
        self._speakers: dict[tuple[Vlan, int], dict[Port, Speaker]] = {}  # by VLAN and family
        self._leaving: dict[Segment, Speaker] = {}
        self._starts: Deadlines[Speaker] = Deadlines()
        self._turns: Deadlines[Speaker] = Deadlines()

    def start_task(self) -> Task:
        return timer_task("start PIM on a port", Priority.TIMER, self._starts, self._start)

    def tasks(self) -> list[Task]:
        return [timer_task("speak PIM", Priority.TIMER, self._turns, self._take_turn, routine=True)]

    # Reading

    def all(self) -> list[Speaker]:
        return [speaker for speakers in self._speakers.values() for speaker in speakers.values()]

    def on_vlan(self, vlan: Vlan, family: int) -> Collection[Speaker]:
        return self._speakers.get((vlan, family), {}).values()

    def at(self, segment: Segment) -> Speaker | None:
        return self._speakers.get((segment.vlan, segment.family), {}).get(segment.port)

    def near(self, segment: Segment) -> list[Speaker]:
        """Return the speakers whose routers hear what is said on a segment, since the fabric floods it."""
        is_near = partial(self._model.partition.are_joined, segment.port.switch)
        return [each for each in self.on_vlan(segment.vlan, segment.family) if is_near(each.segment.port.switch)]

    def routers_of(self, speakers: list[Speaker]) -> list[Neighbour]:
        """Return the neighbours of some speakers of one VLAN, without mcastd itself.

        Where parts share an outside switch, each is a neighbour of the others, and must hear their prunes.
        """
        _, vlan, family = speakers[0].segment
        own = {each.settings.address for each in self.on_vlan(vlan, family)}
        neighbours = (each for speaker in speakers for each in self._model.neighbours.on(speaker.segment).values())
        return [each for each in neighbours if each.address not in own]

    def wants_any_source(self, segment: Segment, group: Address) -> bool:
        """Return whether a segment would join a group's shared tree, given a router and an RP."""
        return group not in self._groups.ssm and self._wanted(segment, group).excluded is not None

    def groups_in_demand(self, segment: Segment) -> Iterable[Address]:
        return self._audience.joins.groups_in_demand(segment.vlan, segment.family)

    # What the neighbours do

    def set_router(self, speaker: Speaker, router: Address | None) -> None:
        """Have a speaker send its joins to this router, or to none."""
        if router != speaker.upstream.router:
            speaker.awaits_router = False
            speaker.upstream.set_router(router)
            self._touch_all(speaker)

    def on_neighbour(self, speaker: Speaker, address: Address, is_present: bool, now: float) -> None:
        """Tell a speaker that a neighbour has come, restarted or gone."""
        speaker.stop_awaiting(address)
        speaker.upstream.on_router_reset(address)
        if is_present:
            speaker.greet(now)
        self._schedule(speaker)

    def on_assert(self, speaker: Speaker, sender: Address, message: Assert, now: float) -> bool:
        """Take an assert. Return whether it makes its sender the winner."""
        has_won = speaker.upstream.on_assert(sender, message, now)
        self._schedule(speaker)
        return has_won

    def on_joins(self, event: GroupJoins, now: float) -> None:
        """Override another router's prunes, on whichever port they were heard."""
        is_stranger = self.at(event.segment) and event.sender not in self._model.neighbours.on(event.segment)
        if is_stranger or not event.group_set.prunes.size:
            return
        for speaker in self.near(event.segment):
            if router := self._model.neighbours.find(speaker.segment, event.upstream):
                speaker.upstream.on_overheard(router.address, event.group_set)
                self._schedule(speaker)

    # What the fabric does

    def configure(self, groups: Groups, now: float) -> None:
        if groups != self._groups:
            self._groups = groups
            self.on_demand(PartsChanged(), now)

    def on_demand(self, event: PartsChanged | RelaysChanged, now: float) -> None:
        for speaker in self.all():
            self._touch_all(speaker)

    def on_filter(self, event: FilterChanged, now: float) -> None:
        if not self._speakers:
            return
        _, vlan, group = event.key
        for each in self._audience.relays.sources_for(vlan, group):
            for speaker in self.on_vlan(each, len(group)):
                speaker.upstream.touch([group])
                self._schedule(speaker)

    def on_port(self, change: PortChanged, now: float) -> Events:
        if not change.edge_changed:
            return None
        old = pim_segments(change.port, change.old_edge_policy)
        new = pim_segments(change.port, change.edge_policy)
        for segment in old:
            if segment not in new:
                self._close(segment)
        if change.edge_policy is None:  # nothing more can be said there
            for segment in [segment for segment in self._leaving if segment.port == change.port]:
                self._silence(self._leaving.pop(segment))
        return [send for segment, settings in new.items() for send in self._open(segment, settings, now)]

    def on_ready(self, event: SwitchReady, now: float) -> None:
        """Start afresh, since messages were lost both ways while the switch was away."""
        for speaker in self._on_switch(event.switch):
            self._silence(speaker)
            self._starts.set(speaker, now + SETTLE_TIME)

    def on_disconnected(self, event: Disconnected, now: float) -> None:
        for speaker in self._on_switch(event.switch):
            speaker.awaits_router = speaker.upstream.router is not None
            self._silence(speaker)

    def _on_switch(self, switch: SwitchId) -> list[Speaker]:
        return [each for each in (*self.all(), *self._leaving.values()) if each.segment.port.switch == switch]

    def _open(self, segment: Segment, settings: PimSettings, now: float) -> list[object]:
        """Give a segment a speaker with these settings."""
        speaker = self.at(segment) or self._leaving.pop(segment, None)
        if speaker is None:
            speaker = Speaker(segment, settings, partial(self._wanted, segment))
        if self.at(segment) is None:
            self._speakers.setdefault((segment.vlan, segment.family), {})[segment.port] = speaker
            self._starts.set(speaker, now + SETTLE_TIME)
        goodbye = speaker.configure(settings, now)
        self._touch_all(speaker)
        return [*goodbye]

    def _close(self, segment: Segment) -> None:
        """Have a speaker prune its joins, and then say goodbye."""
        vlan_family = segment.vlan, segment.family
        speaker = self._leaving[segment] = self._speakers[vlan_family].pop(segment.port)
        if not self._speakers[vlan_family]:
            del self._speakers[vlan_family]
        self.set_router(speaker, None)
        if speaker.is_started:
            self._turns.set(speaker, AT_ONCE)

    def _silence(self, speaker: Speaker) -> None:
        speaker.pause()
        self._starts.cancel(speaker)
        self._turns.cancel(speaker)

    def _start(self, speaker: Speaker, now: float) -> Events:
        """Send the first hello once the switch can pass on the answers, or they would be a whole period late."""
        port = speaker.segment.port
        if not self._model.switches.is_connected(port.switch):
            return None
        if not all(self._reconciler.is_confirmed(PortBase(member)) for member in self._model.ports.members(port)):
            self._starts.set(speaker, now + SETTLE_TIME)
            return None
        speaker.start(self._random.getrandbits(32), now)
        self._schedule(speaker)
        return [PimStarted(speaker.segment)]

    def _take_turn(self, speaker: Speaker, now: float) -> Events:
        sends = speaker.on_timer(now)
        if speaker.segment in self._leaving and not speaker.upstream.groups:
            sends += speaker.goodbye()
            self._silence(self._leaving.pop(speaker.segment))
        self._schedule(speaker)
        return sends

    def _schedule(self, speaker: Speaker) -> None:
        if (due := speaker.next_deadline()) is not None:
            self._turns.set(speaker, due)

    def _touch_all(self, speaker: Speaker) -> None:
        if speaker.upstream.router:
            speaker.upstream.touch([*speaker.upstream.groups, *self.groups_in_demand(speaker.segment)])
        self._schedule(speaker)

    def _wanted(self, segment: Segment, group: Address) -> Wanted:
        """Joins that name a source keep their own trees, even while another join takes every source."""
        if not is_routable(group):
            return Wanted()
        named = self._audience.wanted_through(segment, group, needs_sources=True)
        combined = self._audience.wanted_through(segment, group, needs_sources=group in self._groups.ssm)
        awaits_switches = self._model.partition.is_open(segment.port.switch)
        is_complete = not (awaits_switches or self._audience.has_provisional_viewers(segment, group))
        excluded = _possible_senders(combined.sources) if combined.exclude else None
        return Wanted(_possible_senders(named.sources), excluded, is_complete)


def _possible_senders(sources: frozenset[Address]) -> frozenset[Address]:
    """Leave out what no sender can have. A host may name anything, and a router may drop a whole message for it."""
    return frozenset(filter(is_unicast, sources))

"""Which switches take detours, and which groups each of them holds."""

from collections.abc import Iterable

from mcastd.bridging.next_hops import HopChanged
from mcastd.controller.events import DetourChanged, DetoursFound, DetourSwitchesChanged, SwitchArriving
from mcastd.controller.journal import Journal
from mcastd.fabric.events import PortChanged, SwitchRetired
from mcastd.forwarding import group_ids
from mcastd.forwarding.detours import shows_lack_of_detours
from mcastd.forwarding.model import Model
from mcastd.forwarding.owners import GroupOwner, Unclaimed
from mcastd.model.deadlines import Deadlines
from mcastd.model.ports import Port, PortKind, SwitchId
from mcastd.model.scheduler import Events, Priority, Task, timer_task
from mcastd.southbound.events import OpenFlowError
from mcastd.southbound.reconciler import Reconciler
from mcastd.southbound.switches import Switches

_SWEEP_INTERVAL = 1.0


class SwitchGroups:
    """Owns what each switch lacks for detours, and when its unused groups are next looked for.

    A trunk has its groups whether or not it has a detour, so no tree's entries change when a detour does.
    """

    def __init__(
        self, model: Model, is_enabled: bool, connections: Switches, reconciler: Reconciler, journal: Journal
    ) -> None:
        self.lacking: dict[SwitchId, str] = {}  # each with the reason
        self._warned_of: set[SwitchId] = set()
        self._model = model
        self._table = model.detours
        self._is_enabled = is_enabled
        self._connections = connections
        self._reconciler = reconciler
        self._journal = journal
        self._sweeps: Deadlines[SwitchId] = Deadlines()

    def tasks(self) -> list[Task]:
        return [timer_task("remove unused groups", Priority.BACKGROUND, self._sweeps, self._sweep, routine=True)]

    def configure(self, is_enabled: bool, now: float) -> list[object]:
        self._is_enabled = is_enabled
        return self._decide(self._model.switches.managed(), now)

    def on_arriving(self, event: SwitchArriving, now: float) -> Events:
        connection = self._connections.of(event.switch)
        if connection and not connection.has_fast_failover:
            self._drop_groups(event.switch)  # those of a switch that it has replaced
            return self._go_without(event.switch, "it has no FAST_FAILOVER groups", now)
        self.lacking.pop(event.switch, None)  # it may have been upgraded, or replaced
        return self._decide([event.switch], now)

    def on_found(self, event: DetoursFound, now: float) -> None:
        """Keep an earlier run's groups, since its flows would go with them."""
        found = [group.id for group in event.found.groups]
        self._add(event.switch, found)
        # Some were computed while the switch was being read, before their detours were known.
        self._reconciler.mark_all(GroupOwner(event.switch, group) for group in found)
        if found:
            self._sweeps.bring_forward(event.switch, now + _SWEEP_INTERVAL)

    def on_retired(self, event: SwitchRetired, now: float) -> Events:
        switch = event.switch
        self.lacking.pop(switch, None)
        self._warned_of.discard(switch)
        self._drop_groups(switch)
        return self._decide([switch], now)

    def on_error(self, event: OpenFlowError, now: float) -> Events:
        """Go without detours on a switch that refuses their entries. A full table is another matter."""
        if event.refused and shows_lack_of_detours(event.refused.entry, event.error.table_full):
            return self._go_without(event.switch, f"it refused an entry for them: {event.error.reason}", now)
        return None

    def on_port(self, change: PortChanged, now: float) -> None:
        switch, number = change.port
        if change.new and change.new.kind is PortKind.TRUNK:
            if switch in self._table.switches:
                self._add(switch, _trunk_groups(number))
        elif change.old and change.old.kind is PortKind.TRUNK:
            self._sweeps.bring_forward(switch, now + _SWEEP_INTERVAL)

    def on_hop(self, event: HopChanged, now: float) -> None:
        if event.switch in self._table.switches:
            self._add_for_hop(event.destination, event.switch)

    def on_detour(self, event: DetourChanged, now: float) -> None:
        switch, number = event.port
        self._reconciler.mark_all(GroupOwner(switch, group) for group in _trunk_groups(number))
        if self._model.recovered.holds(switch) and self._model.ports.kind(event.port) is None:
            self._reconciler.mark(Unclaimed(switch))  # they output to a dead trunk only for its detour's sake

    def has_groups(self, trunk: Port) -> bool:
        """Return whether a port has a trunk's groups, without which no frame can take its detour."""
        return not self._table.groups.get(trunk.switch, set()).isdisjoint(_trunk_groups(trunk.number))

    def are_confirmed(self, trunk: Port) -> bool:
        """Return whether a switch has confirmed a trunk's groups as they now are."""
        owners = (GroupOwner(trunk.switch, group) for group in _trunk_groups(trunk.number))
        return all(map(self._reconciler.is_confirmed, owners))

    def _go_without(self, switch: SwitchId, reason: str, now: float) -> list[object]:
        if switch not in self._warned_of and self._is_enabled:
            self._warned_of.add(switch)
            name = self._model.switches.name(switch)
            hint = "its links fail over only while the daemon runs"
            self._journal.warn("switch has no detours", now, switch=name, reason=reason, hint=hint)
        self.lacking.setdefault(switch, reason)
        return self._decide([switch], now)

    def _decide(self, switches: Iterable[SwitchId], now: float) -> list[object]:
        """Have each of these switches take detours if it can, and the config wants them."""
        changed = set()
        for switch in switches:
            should = self._is_enabled and switch not in self.lacking and self._model.switches.is_managed(switch)
            if should and switch not in self._table.switches:
                self._table.switches.add(switch)
                self._add_all(switch)
                changed.add(switch)
            elif not should and switch in self._table.switches:
                self._table.switches.remove(switch)
                self._sweeps.bring_forward(switch, now + _SWEEP_INTERVAL)
                changed.add(switch)
        return [DetourSwitchesChanged(changed)] if changed else []

    def _add_all(self, switch: SwitchId) -> None:
        ports = self._model.ports
        for port in ports.of_switch(switch):
            if ports[port].kind is PortKind.TRUNK:
                self._add(switch, _trunk_groups(port.number))
        for destination in self._model.next_hops.destinations():
            self._add_for_hop(destination, switch)

    def _add_for_hop(self, destination: SwitchId, switch: SwitchId) -> None:
        port = self._model.next_hops.port(destination, switch)
        alternate = self._model.next_hops.alternate(destination, switch)
        if port is not None and alternate is not None and (group := group_ids.next_hop_group(port, alternate)):
            self._add(switch, [group])

    def _add(self, switch: SwitchId, groups: Iterable[int]) -> None:
        for group in groups:
            listed = self._table.groups.setdefault(switch, set())
            if group not in listed:
                listed.add(group)
                self._reconciler.compute_now(GroupOwner(switch, group))  # ahead of any flow that uses it

    def _drop_groups(self, switch: SwitchId) -> None:
        self._sweeps.cancel(switch)
        self._reconciler.mark_all(GroupOwner(switch, group) for group in self._table.groups.pop(switch, ()))

    def _sweep(self, switch: SwitchId, now: float) -> None:
        """Remove the groups of ports that are no trunks any more, once no flow uses them."""
        listed = self._table.groups.get(switch, set())
        obsolete = {group for group in listed if not self._is_needed(switch, group)}
        if obsolete and self._model.switches.is_connected(switch):
            unused = obsolete - self._reconciler.groups_in_use(switch)
            listed -= unused
            obsolete -= unused
            self._reconciler.mark_all(GroupOwner(switch, group) for group in unused)
        if obsolete:
            self._sweeps.set(switch, now + _SWEEP_INTERVAL)

    def _is_needed(self, switch: SwitchId, group: int) -> bool:
        records = (self._model.ports.get(Port(switch, number)) for number in group_ids.ports_of(group))
        return switch in self._table.switches and all(record and record.kind is PortKind.TRUNK for record in records)


def _trunk_groups(port: int) -> list[int]:
    if not group_ids.can_have_trunk_group(port):
        return []
    return [group_ids.trunk_group(port, reserving) for reserving in (False, True)]

"""Which owners' entries each event may have changed. This is the incremental half of `forwarding/desired.py`."""

from collections.abc import Iterator
from itertools import product

from mcastd.bridging.flood_tree import FloodPortsChanged
from mcastd.bridging.next_hops import HopChanged
from mcastd.controller.events import (
    BridgeKnown,
    DetourSwitchesChanged,
    HostChanged,
    LossTestChanged,
    MetersChanged,
    RelaysChanged,
    RoutersChanged,
    StreamChanged,
    StreamStarted,
    SwitchArriving,
    TagFormsChanged,
    UnclaimedChanged,
)
from mcastd.engine.events import AdmittedPortsChanged, RootChanged, TreeChanged
from mcastd.engine.roles import Role
from mcastd.fabric.events import PortChanged, PortRecord, SwitchRetired
from mcastd.fabric.sources import DropsChanged, SenderIdentified, StreamForgotten, StreamReleased
from mcastd.forwarding import owners
from mcastd.forwarding.desired import flood_owners
from mcastd.forwarding.model import Model, PipelineSettings
from mcastd.forwarding.recovered import DeliveryReleased, EntriesClaimed
from mcastd.membership.audience import ViewersChanged
from mcastd.model.ports import Port, PortKind
from mcastd.southbound.reconciler import Reconciler, Urgency


class Marks:
    """Marks owners in the reconciler. It keeps no state."""

    def __init__(self, model: Model, reconciler: Reconciler) -> None:
        self._model = model
        self._reconciler = reconciler

    def on_switch(self, event: SwitchArriving | SwitchRetired | MetersChanged, now: float) -> None:
        switch = event.switch
        self._reconciler.mark_all([owners.SwitchBase(switch), owners.Unclaimed(switch)])
        self._reconciler.mark_all(map(owners.PortBase, self._model.ports.of_switch(switch)))
        self._reconciler.mark_all(flood_owners(self._model, switch))

    def on_bridge(self, event: BridgeKnown, now: float) -> None:
        self._reconciler.mark(owners.SwitchBase(event.switch))

    def on_port(self, change: PortChanged, now: float) -> None:
        port = change.port
        is_redefined = _kind_and_policy(change.old) != _kind_and_policy(change.new)
        affects_viewers = _for_viewers(change.old) != _for_viewers(change.new)
        if change.lag_changed:
            self._on_lag(change)
        elif is_redefined:
            self._reconciler.mark_all(map(owners.PortBase, self._model.ports.members(port)))
        if affects_viewers:
            for stream in self._model.audience.streams_at(port):
                self._reconciler.mark(owners.Delivery(stream, port.switch))
        if self._model.recovered.holds(port.switch):
            if is_redefined or affects_viewers:
                self._reconciler.mark(owners.Unclaimed(port.switch))
            elif change.old and change.new and change.old.up != change.new.up:
                self._reconciler.mark(owners.Unclaimed(port.switch), Urgency.BULK)  # its streams' repairs go first
        if change.edge_changed or _is_blocked(change.old) != _is_blocked(change.new):
            self._reconciler.mark_all(self._floods_of(change))
        if change.edge_changed:
            self._reconciler.mark_all(owners.HostHome(host.key) for host in self._model.hosts.on_port(port))

    def on_loss_test(self, event: LossTestChanged, now: float) -> None:
        self._reconciler.mark(owners.LossCounter(event.port))

    def on_viewers(self, event: ViewersChanged, now: float) -> None:
        if event.stream not in self._model.recovered.roots:  # until it is adopted, it has no entries of its own
            self._reconciler.mark(owners.Delivery(event.stream, event.switch))

    def on_relays(self, event: RelaysChanged, now: float) -> None:
        """Mark every relayed copy. A relay may have gone, or changed how it copies, while its viewers are the same."""
        for stream in self._model.engine.demands:
            ports = self._model.audience.relayed_viewers(stream)
            self._reconciler.mark_all(owners.Delivery(stream, port.switch) for port in ports)
        self._reconciler.mark_all(map(owners.Unclaimed, self._model.recovered.switches()))

    def on_detour_switches(self, event: DetourSwitchesChanged, now: float) -> list[StreamChanged]:
        """Have every tree and next hop on these switches use their groups, or stop. Return the streams rooted there."""
        model = self._model
        switches = event.switches
        for tag in model.engine.all_tags():
            if any(switch in model.engine.tree(tag) for switch in switches):
                self._reconciler.mark(owners.Branches(tag), Urgency.NORMAL, switches)
        hops = product(model.next_hops.destinations(), switches)
        self._reconciler.mark_all(owners.NextHop(*hop) for hop in hops if model.next_hops.port(*hop) is not None)
        return [StreamChanged(stream) for stream, demand in model.engine.demands.items() if demand.root in switches]

    def on_admitted(self, event: AdmittedPortsChanged, now: float) -> None:
        self._reconciler.mark(owners.Delivery(event.stream, event.egress))

    def on_tree(self, event: TreeChanged, now: float) -> None:
        if event.urgent:
            urgency = Urgency.REPAIR
        else:
            urgency = Urgency.BACKUP if self._model.engine.role_of(event.tag) is Role.BACKUP else Urgency.NORMAL
        self._reconciler.mark(owners.Branches(event.tag), urgency, event.switches)

    def on_root(self, event: RootChanged, now: float) -> None:
        self._reconciler.mark(owners.Ingress(event.stream), Urgency.REPAIR if event.urgent else Urgency.NORMAL)

    def on_source(self, event: StreamReleased | StreamForgotten, now: float) -> None:
        self._reconciler.mark(owners.Ingress(event.stream))

    def on_stream(self, event: StreamStarted | StreamChanged | SenderIdentified, now: float) -> None:
        stream = event.stream
        self._reconciler.mark_all(owners.Delivery(stream, switch) for switch in self._model.audience.outputs(stream))
        self._reconciler.mark(owners.Ingress(stream))

    def on_drops(self, event: DropsChanged, now: float) -> None:
        self._reconciler.mark(owners.Drops(event.stream))

    def on_routers(self, event: RoutersChanged, now: float) -> None:
        self._reconciler.mark(owners.RouterNotes(event.port))

    def on_tag_forms(self, event: TagFormsChanged, now: float) -> None:
        self._reconciler.mark(owners.TagNotes(event.port))

    def on_flood_ports(self, event: FloodPortsChanged, now: float) -> None:
        self._reconciler.mark_all(flood_owners(self._model, event.switch))

    def on_host(self, event: HostChanged, now: float) -> None:
        """Mark a host's entries. The other switches come first, so that they are the first to hear that it has gone."""
        self._reconciler.mark_all([owners.HostElsewhere(event.key), owners.HostHome(event.key)])

    def on_hop(self, event: HopChanged, now: float) -> None:
        self._reconciler.mark(owners.NextHop(event.destination, event.switch))

    def on_unclaimed(self, event: UnclaimedChanged, now: float) -> None:
        self._reconciler.mark(owners.Unclaimed(event.switch))

    def on_claimed(self, event: EntriesClaimed, now: float) -> None:
        self._reconciler.hand_over(event.owner, event.places)

    def on_released(self, event: DeliveryReleased, now: float) -> None:
        self._reconciler.mark(event.owner)

    def on_settings(self, old: PipelineSettings) -> None:
        """Mark the owners whose entries show a setting that has changed."""
        model = self._model
        new = model.settings
        mode_changed = (old.unicast_mode, old.unicast_table) != (new.unicast_mode, new.unicast_table)
        changed: list[owners.Owner] = []
        for switch in model.switches.known():
            if mode_changed or old.flooded != new.flooded:
                changed.append(owners.SwitchBase(switch))
                for number in model.ports.lags(switch):
                    changed += map(owners.PortBase, model.ports.members(Port(switch, number)))
            if mode_changed:
                changed += [owners.Unclaimed(switch), *flood_owners(model, switch)]
            if mode_changed or old.has_borders != new.has_borders:
                changed += map(owners.PortBase, model.ports.of_switch(switch))
        if (old.idle_timeout, old.headroom, old.burst) != (new.idle_timeout, new.headroom, new.burst):
            changed += map(owners.Ingress, model.engine.demands)
        if old.host_timeout != new.host_timeout:
            changed += (owners.HostHome(host.key) for host in model.hosts.all())
        self._reconciler.mark_all(changed, Urgency.BULK)

    def _on_lag(self, change: PortChanged) -> None:
        """Move what a LAG carries to the members that it now uses. Its viewers may get nothing meanwhile."""
        port = change.port
        model = self._model
        self._reconciler.mark_all(map(owners.PortBase, model.ports.members(port)), Urgency.REPAIR)
        deliveries = (owners.Delivery(stream, port.switch) for stream in model.audience.streams_at(port))
        self._reconciler.mark_all(deliveries, Urgency.REPAIR)
        self._reconciler.mark_all(owners.HostHome(host.key) for host in model.hosts.on_port(port))
        self._reconciler.mark_all(flood_owners(model, port.switch))
        if model.recovered.holds(port.switch):
            self._reconciler.mark(owners.Unclaimed(port.switch))

    def _floods_of(self, change: PortChanged) -> Iterator[owners.Owner]:
        """Yield the floods that a port was in, or is in now. A port with a native VLAN joins the general one last."""
        switch = change.port.switch
        for policy in filter(None, (change.old_edge_policy, change.edge_policy)):
            others = self._model.ports.named_vlans(switch) if policy.limited_to is None else ()
            yield from (owners.VlanFloods(switch, vlan) for vlan in (*policy.named_vlans, *others))
        yield owners.Floods(switch)


def _kind_and_policy(record: PortRecord | None) -> object:
    return record and (record.kind, record.policy)


def _for_viewers(record: PortRecord | None) -> object:
    """Return what decides whether, and with which VLAN tag, a port's viewers get their streams."""
    return record.policy.vlan_settings if record and record.takes_hosts else None


def _is_blocked(record: PortRecord | None) -> bool:
    return record is not None and record.up and record.kind is PortKind.LOOPED

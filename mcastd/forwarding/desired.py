"""The one definition of the switches' tables: each owner's entries, as a function of the model.

The tables are the entries of `all_owners`. The controller computes only those of the owners that an event may have
changed, which must give the same result. `tests/histories` and `controller/self_check.py` check that it does.
"""

from collections.abc import Callable, Container, Hashable, Iterator, Mapping
from typing import Any

from mcastd.engine.roles import Role
from mcastd.engine.streams import Demand
from mcastd.forwarding import borders, bridging, detours, loss_test, ports, streams
from mcastd.forwarding.deliveries import copy_actions, keeps_priority, viewer_copies, vlan_in_fabric
from mcastd.forwarding.entries import Entry, Flow, Placement
from mcastd.forwarding.model import Model
from mcastd.forwarding.notes import RouterNote, TagNote
from mcastd.forwarding.owners import (
    Branches,
    Delivery,
    DetourHops,
    Drops,
    Floods,
    GroupOwner,
    HostElsewhere,
    HostHome,
    Ingress,
    LossCounter,
    NextHop,
    Owner,
    PortBase,
    RouterNotes,
    SwitchBase,
    TagNotes,
    Unclaimed,
    VlanFloods,
)
from mcastd.forwarding.unclaimed import unclaimed_entries
from mcastd.membership.messages import Dialect
from mcastd.model.policy import PortPolicy
from mcastd.model.ports import Port, PortKind, SwitchId
from mcastd.model.streams import Tag


def entries_for(owner: Owner, model: Model, switches: Container[SwitchId] | None = None) -> list[Placement]:
    """Return an owner's entries, in the order in which to write them. With `switches`, only those on these."""
    if type(owner) is Branches:  # a tree can be large, so only the switches that were asked for are computed
        return _branches(owner, model, switches)
    placed = _BUILDERS[type(owner)](owner, model)
    return placed if switches is None else [(switch, entry) for switch, entry in placed if switch in switches]


def all_owners(model: Model) -> Iterator[Owner]:
    """Yield every owner that may have entries. The model may change between one and the next."""
    for switch in model.switches.known():
        yield from (SwitchBase(switch), Unclaimed(switch), *flood_owners(model, switch))
        yield from map(PortBase, model.ports.of_switch(switch))
        yield from [GroupOwner(switch, group) for group in model.detours.groups.get(switch, ())]
    yield from map(DetourHops, list(model.detours.installed))
    yield from map(LossCounter, sorted(model.tested_ports))
    yield from map(RouterNotes, model.routers.ports_with_known().union(model.neighbours.ports()))
    yield from map(TagNotes, model.tag_forms.ports())
    yield from map(Drops, model.sources.dropped_streams())
    for stream in list(model.engine.demands):
        yield Ingress(stream)
        yield from [Delivery(stream, switch) for switch in model.audience.outputs(stream)]
    yield from map(Branches, model.engine.all_tags())
    for host in model.hosts.all():
        yield from (HostHome(host.key), HostElsewhere(host.key))
    for destination, switch in model.next_hops.all():
        yield NextHop(destination, switch)


def full_tables(model: Model) -> dict[tuple[SwitchId, Hashable], tuple[Entry, Owner]]:
    """Compute every switch's entries from scratch, each under its switch and key."""
    tables: dict[tuple[SwitchId, Hashable], tuple[Entry, Owner]] = {}
    for owner in all_owners(model):
        for switch, entry in entries_for(owner, model):
            _, other = tables.setdefault((switch, entry.key), (entry, owner))
            assert other == owner, f"{owner} and {other} both own {entry}"
    return tables


def flood_owners(model: Model, switch: SwitchId) -> list[Owner]:
    return [Floods(switch), *(VlanFloods(switch, vlan) for vlan in model.ports.named_vlans(switch))]


def flood_outlets(
    model: Model, switch: SwitchId, edges: Mapping[int, PortPolicy], besides: int | None
) -> Mapping[int, PortPolicy]:
    """Return the real ports by which a flood reaches these edges, but for the one that it came in on."""
    if besides is None and not model.ports.lags(switch):
        return edges
    return {model.ports.outlet(Port(switch, number)): policy for number, policy in edges.items() if number != besides}


def root_entry(model: Model, demand: Demand, backup: Tag | None = None) -> Flow:
    """Return the stream's entry at its root: as it is now, or as it would be after a failover to `backup`."""
    stream = demand.stream
    live = live_trees(model, demand, backup)
    marks = streams.marks(demand.profile)
    meter = model.policers.meter(stream)
    entry = model.sources.entries[stream]
    idle_timeout = 0 if model.channels.is_permanent(stream, entry.port) else model.settings.idle_timeout
    return streams.ingress_entry(stream, entry, live, idle_timeout, marks, meter, keeps_priority(model, stream))


def live_trees(model: Model, demand: Demand, backup: Tag | None = None) -> list[streams.Live]:
    engine = model.engine
    live = []
    for leg in demand.legs:
        if tag := backup or engine.active_tag(leg):
            unresolved = engine.unresolved(leg).outputs.get(leg.root, ())
            live.append(streams.Live(tag, engine.tree(tag), unresolved, detours.trunk_outputs(model.detours, leg, tag)))
    return live


def _switch_base(owner: SwitchBase, model: Model) -> list[Placement]:
    if not model.switches.is_managed(owner.switch):
        return []
    settings = model.settings
    rest = bridging.switch_entries(owner.switch, settings.unicast_mode, settings.unicast_table)
    has_database = model.switches.bridge(owner.switch) is not None
    return rest + ports.switch_entries(owner.switch, settings.flooded, has_database)


def _port_base(owner: PortBase, model: Model) -> list[Placement]:
    """Return a port's entries. A port that is down keeps them, so that removing them doesn't delay a failover."""
    port = owner.port
    record = model.ports.get(port)
    if record is None or record.lag:
        return []
    edge = model.ports.get(model.ports.edge_of(port))
    if edge is None or edge.lag is None:
        return _real_port_entries(model, port, record.kind, record.policy)
    is_active = record.kind is PortKind.MEMBER and port.number in edge.lag.outlets
    lag = edge.info.number if edge.lag.is_aggregated or is_active else None
    # A new or blocked member has its LAG noted too, so that no frame of it is ever taken for another port's.
    own = _real_port_entries(model, port, PortKind.EDGE if record.kind is PortKind.MEMBER else record.kind, edge.policy)
    return ports.member_entries(port, lag, own, model.settings.flooded, model.settings.bridges)


def _real_port_entries(model: Model, port: Port, kind: PortKind, policy: PortPolicy) -> list[Placement]:
    meters = model.port_meters.of(port)
    placed = ports.port_entries(port, kind, policy, meters)
    if policy.is_border:
        placed += borders.border_entries(port, kind, model.borders.mac, meters)
    elif kind is PortKind.TRUNK and model.settings.has_borders:
        placed.append(borders.trunk_entry(port))
    if model.settings.bridges:
        placed += bridging.port_entries(port, kind, policy, meters)
    return placed


def _loss_counter(owner: LossCounter, model: Model) -> list[Placement]:
    port = owner.port
    return [(port.switch, loss_test.counter(port.number))] if port in model.tested_ports else []


def _ingress(owner: Ingress, model: Model) -> list[Placement]:
    """Return a stream's meter and root entry. While the daemon relays the stream's packets, there is no root entry."""
    demand = model.engine.demands.get(owner.stream)
    if demand is None:
        return []
    entries: list[Entry] = []
    if number := model.policers.meter(owner.stream):
        entries.append(streams.policer(number, demand.profile.bandwidth, model.settings.headroom, model.settings.burst))
    if not model.sources.is_via_daemon(owner.stream):
        entries.append(root_entry(model, demand))
    return [(demand.root, entry) for entry in entries]


def _drops(owner: Drops, model: Model) -> list[Placement]:
    places = [place for place in model.sources.drops(owner.stream) if place.port in model.ports]
    return streams.drop_entries(owner.stream, places)


def _branches(owner: Branches, model: Model, switches: Container[SwitchId] | None = None) -> list[Placement]:
    engine = model.engine
    leg = engine.leg_of(owner.tag)
    if leg is None:
        return []
    unresolved = engine.unresolved(leg).outputs
    if unresolved and engine.role_of(owner.tag) is not Role.ACTIVE:
        unresolved = {}
    tree = engine.tree(owner.tag)
    leave_by = detours.trunk_outputs(model.detours, leg, owner.tag)
    return streams.tree_entries(owner.tag, tree, streams.queueing(leg.profile), unresolved, switches, leave_by)


def _detour_hops(owner: DetourHops, model: Model) -> list[Placement]:
    detour = model.detours.installed.get(owner.id)
    return detours.hop_entries(detour) if detour else []


def _group(owner: GroupOwner, model: Model) -> list[Placement]:
    switch, group, _ = owner
    is_listed = group in model.detours.groups.get(switch, ())
    return [(switch, detours.group_entry(model.detours, switch, group))] if is_listed else []


def _delivery(owner: Delivery, model: Model) -> list[Placement]:
    stream = owner.stream
    demand = model.engine.demands.get(stream)
    if demand is None:
        return []
    if kept := model.recovered.kept_deliveries.get(owner):  # these packets are not the ones that the engine admits
        numbers = kept.ports.intersection(model.audience.outputs(stream).get(owner.switch, ()))
        wanted = [(n, vlan) for n in numbers for vlan in model.audience.vlans_at(stream, Port(owner.switch, n))]
        copies = copy_actions(model, stream, owner.switch, wanted, vlan_in_fabric(model, stream))
    else:
        copies = viewer_copies(model, demand, owner.switch)
    if not copies:
        return []
    sender = kept.sender if kept and kept.sender else model.sources.entries[stream].mac
    return streams.deliver_entries(stream, sender, owner.switch, copies, keeps_priority(model, stream))


def _router_notes(owner: RouterNotes, model: Model) -> list[Placement]:
    switch, number = owner.port
    known = model.routers.known_on(owner.port)
    noted = {(segment, address) for segment, address, _ in known}
    neighbours = [(each.segment, each.address) for each in model.neighbours.on_port(owner.port)]
    known += [(*neighbour, Dialect.SOURCE_FILTERS) for neighbour in neighbours if neighbour not in noted]
    return [(switch, RouterNote(number, segment.vlan, address, dialect).flow()) for segment, address, dialect in known]


def _tag_notes(owner: TagNotes, model: Model) -> list[Placement]:
    switch, number = owner.port
    return [(switch, TagNote(number, vlan, form).flow()) for vlan, form in model.tag_forms.on_port(owner.port)]


def _floods(owner: Floods, model: Model) -> list[Placement]:
    switch = owner.switch
    if not (model.settings.bridges and model.switches.is_managed(switch)):
        return []
    trunks = model.flood_tree.ports(switch)
    flows = []
    for lag in (*model.ports.lags(switch), None):
        floods = bridging.flood_entries(
            trunks,
            edges=flood_outlets(model, switch, model.ports.edges(switch), lag),
            on_every_vlan=flood_outlets(model, switch, model.ports.edges_on_every_vlan(switch), lag),
            has_blocked=bool(model.ports.blocked(switch)),
        )
        flows += [bridging.from_lag(flow, lag) for flow in floods]
    return [(switch, flow) for flow in flows + bridging.flood_tree_entries(trunks)]


def _vlan_floods(owner: VlanFloods, model: Model) -> list[Placement]:
    switch, vlan, _ = owner
    if not model.settings.bridges or vlan not in model.ports.named_vlans(switch):
        return []
    edges = model.ports.edges_on(switch, vlan)
    placed: list[Placement] = []
    for lag in (*model.ports.lags(switch), None):
        flow = bridging.vlan_flood_entry(vlan, model.flood_tree.ports(switch), flood_outlets(model, switch, edges, lag))
        placed.append((switch, bridging.from_lag(flow, lag)))
    return placed


def _host_home(owner: HostHome, model: Model) -> list[Placement]:
    host = model.hosts.get(owner.key)
    if host is None:
        return []
    outlet = model.ports.outlet(host.port, host.key.mac)
    return bridging.home_entries(host, model.ports.policy(host.port), outlet, model.settings.host_timeout)


def _host_elsewhere(owner: HostElsewhere, model: Model) -> list[Placement]:
    host = model.hosts.get(owner.key)
    return bridging.remote_entries(host, host.announced_to) if host else []


def _next_hop(owner: NextHop, model: Model) -> list[Placement]:
    port = model.next_hops.port(owner.destination, owner.switch)
    if port is None:
        return []
    alternate = model.next_hops.alternate(owner.destination, owner.switch)
    action = detours.next_hop_action(model.detours, owner.switch, port, alternate)
    return [(owner.switch, bridging.route_entry(model.hosts.locator_of(owner.destination), action))]


_BUILDERS: dict[type, Callable[[Any, Model], list[Placement]]] = {
    SwitchBase: _switch_base,
    PortBase: _port_base,
    LossCounter: _loss_counter,
    Ingress: _ingress,
    Drops: _drops,
    DetourHops: _detour_hops,
    GroupOwner: _group,
    Delivery: _delivery,
    RouterNotes: _router_notes,
    TagNotes: _tag_notes,
    Floods: _floods,
    VlanFloods: _vlan_floods,
    HostHome: _host_home,
    HostElsewhere: _host_elsewhere,
    NextHop: _next_hop,
    Unclaimed: unclaimed_entries,
}

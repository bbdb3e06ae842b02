"""The entries that an earlier run left in a switch, as the switch should hold them until an owner claims them."""

from collections.abc import Hashable

from mcastd.forwarding import group_ids
from mcastd.forwarding.deliveries import copy_actions, vlan_of_copy
from mcastd.forwarding.entries import Action, Flow, Output, Placement, SetDestination, Table, ToGroup, vlan_of
from mcastd.forwarding.model import Model
from mcastd.forwarding.owners import (
    Unclaimed,
)
from mcastd.forwarding.readback import copies_of, delivered_stream
from mcastd.model.ports import Port, PortKind

_DELIVER = Table.DELIVER  # an enum's member is slow to look up, and a restart does that for every entry


def unclaimed_entries(owner: Unclaimed, model: Model) -> list[Placement]:
    """Return each entry as it was found, without its outputs to ports that have gone or have changed their kind.

    An output to a group stays while its trunk is down or gone, if a detour or another next hop may be carrying it.
    """
    switch = owner.switch
    survivors = {port for port in model.ports.of_switch(switch) if not model.recovered.was_deleted(port)}
    trunks = {port.number for port in survivors if model.ports.kind(port) is PortKind.TRUNK}
    trunks_even_if_down = {port.number for port in survivors if model.ports[port].kind is PortKind.TRUNK}
    edges = {port.number: model.ports.edge_of(port).number for port in survivors}
    has_lags = bool(model.ports.lags(switch))
    relays = model.audience.relays
    copies: dict[Hashable, tuple[Action, ...]] = {}  # many streams have the same viewers

    def is_still_valid(action: Action) -> bool:
        if type(action) is ToGroup and group_ids.is_trunk_group(action.id):
            trunk = Port(switch, group_ids.ports_of(action.id)[0])
            is_dead_or_gone = trunk.number in trunks_even_if_down or trunk not in model.ports
            return trunk.number in trunks or (is_dead_or_gone and model.detours.has_one(trunk))
        if type(action) is ToGroup:
            return trunks_even_if_down.issuperset(group_ids.ports_of(action.id))
        return type(action) is not Output or action.port in trunks

    def updated(flow: Flow) -> Flow | None:
        if flow.table == _DELIVER:
            # The first actions restore the MAC addresses. Older releases restored only the source.
            restoring = 2 if len(flow.actions) > 1 and type(flow.actions[1]) is SetDestination else 1
            restore = flow.actions[:restoring]
            made_copies = flow.actions[restoring:]
            key = flow.match if has_lags or relays else (flow.match.vlan_vid, made_copies)
            if key not in copies and (stream := delivered_stream(flow)):
                made = [(edges[number], vid) for number, vid in copies_of(flow) if number in edges]
                kept = {(n, vlan_of_copy(relays, stream, model.ports.policy(Port(switch, n)), vid)) for n, vid in made}
                copies[key] = copy_actions(model, stream, switch, kept, vlan_of(flow.match.vlan_vid or 0))
            return flow if made_copies == copies[key] else flow._replace(actions=restore + copies[key])
        is_whole = all(map(is_still_valid, flow.actions))
        if flow.table > _DELIVER:
            return flow if model.settings.bridges and is_whole else None
        return flow if is_whole else flow._replace(actions=tuple(filter(is_still_valid, flow.actions)))

    entries = [updated(entry) if isinstance(entry, Flow) else entry for entry in model.recovered.entries(switch)]
    return [(switch, entry) for entry in entries if entry]

"""The groups and entries by which a switch goes round a dead link without the daemon.

A trunk's group outputs to the trunk while that is live. Otherwise it writes the detour's ID into the Ethernet
destination, and sends the frame on its way. The switches on the way match only that ID and the arrival port. The last
one treats the frame as if it had come over the link, so the entries of trees know nothing of detours.
"""

from collections.abc import Container, Iterable, Mapping
from functools import lru_cache, partial

from mcastd.engine.streams import Leg
from mcastd.fabric.detours import Detour, DetourTable
from mcastd.forwarding import group_ids
from mcastd.forwarding.entries import (
    Action,
    Bucket,
    Entry,
    Flow,
    Group,
    Match,
    Output,
    Placement,
    SetDestination,
    SetInPort,
    Table,
    ToGroup,
)
from mcastd.forwarding.ports import TAGGED
from mcastd.forwarding.schema import Classify
from mcastd.forwarding.streams import TrunkOutputs, plain_outputs
from mcastd.model.addresses import Mac
from mcastd.model.ports import Port, SwitchId
from mcastd.model.streams import Tag

_ANY_GROUP_MAC = bytes.fromhex("01005e000000")  # until *deliver* writes the stream's own
_NO_PORT = 0  # a switch sends no frame out of the port that it came in on, which a detour may need

_to_group = lru_cache(maxsize=8192)(ToGroup)  # most entries name the same few groups, and can share these


def trunk_outputs(table: DetourTable, leg: Leg, tag: Tag) -> TrunkOutputs:
    """Return how one of a leg's trees leaves a switch: by the trunks' groups, wherever it may take a detour."""
    if not (table.switches and leg.takes_detours):
        return plain_outputs
    in_time = table.in_time.get(tag, ()) if leg.is_timed else None
    return partial(_outputs, table, bool(leg.profile.bandwidth), in_time)


def _outputs(
    table: DetourTable,
    reserving: bool,
    only: Container[tuple[SwitchId, int]] | None,
    switch: SwitchId,
    ports: Iterable[int],
) -> tuple[Action, ...]:
    groups = table.usable_groups(switch)
    actions: list[Action] = []
    for port in sorted(ports):
        group = group_ids.trunk_group(port, reserving)
        has_group = group in groups and group_ids.can_have_trunk_group(port)
        actions.append(_to_group(group) if has_group and (only is None or (switch, port) in only) else Output(port))
    return tuple(actions)


def next_hop_action(table: DetourTable, switch: SwitchId, port: int, alternate: int | None) -> Action:
    group = None if alternate is None else group_ids.next_hop_group(port, alternate)
    return _to_group(group) if group is not None and group in table.usable_groups(switch) else Output(port)


def group_entry(table: DetourTable, switch: SwitchId, group: int) -> Group:
    ports = group_ids.ports_of(group)
    buckets = [Bucket(port, (Output(port),)) for port in ports]
    if group_ids.is_trunk_group(group):
        reserving = group == group_ids.trunk_group(ports[0], reserving=True)
        trunk = Port(switch, ports[0])
        if bucket := _detour_bucket(table, trunk, reserving):
            buckets.insert(0 if trunk in table.preferred else 1, bucket)
    return Group(group, tuple(buckets))


def _detour_bucket(table: DetourTable, trunk: Port, reserving: bool) -> Bucket | None:
    if detour := table.active.get(trunk):
        has_room = trunk not in table.without_room
        return _bucket(detour.id, detour.path[0].tail_port) if has_room or not reserving else None
    if inherited := table.inherited.get(trunk):
        return _bucket(inherited.id, inherited.first_port) if inherited.has_room or not reserving else None
    return None


def _bucket(detour_id: Mac, port: int) -> Bucket:
    return Bucket(port, (SetDestination(detour_id), SetInPort(_NO_PORT), Output(port)))


def read_detour_bucket(group: Group) -> tuple[Mac, int] | None:
    """Return the ID and the first port of the detour that a trunk's group leads to."""
    for bucket in group.buckets:
        match bucket.actions:
            case SetDestination(detour_id), SetInPort(), Output(port):
                return detour_id, port
    return None


def trunks_with_groups(flows: Mapping[SwitchId, Flow]) -> frozenset[Port]:
    """Return the trunks that one tree's entries output to by their groups."""
    used = ((switch, action.id) for switch, flow in flows.items() for action in flow.actions if type(action) is ToGroup)
    return frozenset(Port(switch, group_ids.ports_of(group)[0]) for switch, group in used)


def hop_entries(detour: Detour) -> list[Placement]:
    """Return a detour's entry on each switch after the first."""
    entries: list[Placement] = []
    for arriving, leaving in zip(detour.path, detour.path[1:], strict=False):
        entries.append((arriving.head, hop_entry(detour.id, arriving.head_port, (Output(leaving.tail_port),))))
    rejoin = SetInPort(detour.link.head_port), SetDestination(_ANY_GROUP_MAC)
    last = hop_entry(detour.id, detour.path[-1].head_port, rejoin)._replace(goto=Table.TREE)
    return [*entries, (detour.link.head, last)]


def hop_entry(detour_id: Mac, arrival: int, actions: tuple[Action, ...] = ()) -> Flow:
    return Flow(Table.CLASSIFY, Classify.DETOUR, Match(arrival, TAGGED, eth_dst=detour_id), actions)


def shows_lack_of_detours(refused: Entry, is_table_full: bool) -> bool:
    """Return whether a switch that refuses this entry lacks something that detours need."""
    if isinstance(refused, Flow):
        return (refused.table, refused.priority) == (Table.CLASSIFY, Classify.DETOUR) and not is_table_full
    return isinstance(refused, Group)

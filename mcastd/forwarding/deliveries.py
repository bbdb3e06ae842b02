"""The copies that an egress makes for its viewers, each with the VLAN tag of the viewer's VLAN."""

from collections.abc import Iterable, Mapping
from typing import TypeAlias

from mcastd.engine.streams import Demand
from mcastd.forwarding.entries import Action, DecrementTtl, SetSource
from mcastd.forwarding.matches import outputs, retag
from mcastd.forwarding.model import Model
from mcastd.model.addresses import Vlan
from mcastd.model.policy import PRIORITY_TAG, PortPolicy
from mcastd.model.ports import Port, SwitchId, own_mac
from mcastd.model.relays import Relays
from mcastd.model.streams import Stream

Copy: TypeAlias = tuple[int, Vlan]  # a port's number, and the VLAN of its viewers


def viewer_copies(model: Model, demand: Demand, egress: SwitchId) -> tuple[Action, ...]:
    """Return the actions that give a stream to the switch's viewers."""
    copies = served_copies(model, demand, egress)
    return copy_actions(model, demand.stream, egress, copies, vlan_in_fabric(model, demand.stream)) if copies else ()


def served_copies(model: Model, demand: Demand, egress: SwitchId) -> list[Copy]:
    """Return the copies for a switch's viewers: those that want a stream, and have been let in."""
    stream = demand.stream
    numbers = model.audience.outputs(stream).get(egress)
    if numbers and demand.profile.may_refuse:
        numbers = numbers & model.engine.admitted(demand, egress)
    if not numbers:
        return []
    if model.audience.relayed_viewers(stream):
        return [(number, vlan) for number in numbers for vlan in served_vlans(model, demand, Port(egress, number))]
    return [(number, stream.vlan) for number in numbers]


def served_vlans(model: Model, demand: Demand, port: Port) -> tuple[Vlan, ...]:
    """Return the VLANs on which an admitted viewer gets a stream. If not all fit, those that joined first do."""
    vlans = model.audience.vlans_at(demand.stream, port)
    return vlans[: model.engine.copies(demand, port)] if len(vlans) > 1 and demand.profile.may_refuse else vlans


def keeps_priority(model: Model, stream: Stream) -> bool:
    """Return whether a stream is on no VLAN, and crosses the fabric with the priority tag that its sender gave it."""
    has_tag = model.sources.entries[stream].wire_vlan == PRIORITY_TAG
    return has_tag and stream.vlan is None and not model.recovered.is_stripped(stream)


def vlan_in_fabric(model: Model, stream: Stream) -> Vlan:
    """Return the VLAN ID with which a stream's frames reach an egress."""
    return PRIORITY_TAG if keeps_priority(model, stream) else stream.vlan


def copy_actions(
    model: Model, stream: Stream, switch: SwitchId, copies: Iterable[Copy], current_vlan: Vlan
) -> tuple[Action, ...]:
    """Return the actions for those copies whose ports may have hosts on their VLANs.

    `current_vlan` is the VLAN ID with which frames arrive.
    Routed copies come last, since lowering the TTL can't be undone, and ends the actions if it is 1.
    """
    bridged: dict[Vlan, list[int]] = {}  # outlets, by the VLAN ID on their wire
    routed: dict[Vlan, list[int]] = {}
    for number, vlan in copies:
        record = model.ports.get(Port(switch, number))
        relay = None if vlan == stream.vlan else model.audience.relays.carrying(stream, vlan)
        if not (record and record.takes_hosts and record.policy.carries(vlan) and (relay or vlan == stream.vlan)):
            continue
        outlet = record.lag.outlet_for(stream.source + stream.group) if record.lag else number
        wire_vlan = record.policy.wire_vlan_of(vlan)
        if relay is None and wire_vlan == vlan:
            wire_vlan = current_vlan  # which may give a priority
        (routed if relay and relay.routed else bridged).setdefault(wire_vlan, []).append(outlet)
    actions, current_vlan = _tagged_outputs(bridged, current_vlan)
    if routed:
        actions += SetSource(own_mac(Port(switch, 0))), DecrementTtl(), *_tagged_outputs(routed, current_vlan)[0]
    return actions


def vlan_of_copy(relays: Relays, stream: Stream, policy: PortPolicy, wire_vlan: Vlan) -> Vlan:
    """Return the VLAN for which an earlier run made a copy that leaves a port with this VLAN ID."""
    if wire_vlan:
        return wire_vlan
    return policy.access if relays.carrying(stream, policy.access) else stream.vlan


def _tagged_outputs(outlets: Mapping[Vlan, list[int]], current_vlan: Vlan) -> tuple[tuple[Action, ...], Vlan]:
    """Return the outputs, and the final VLAN ID. Outputs that keep the VLAN tag go first, and untagged ones last."""
    if len(outlets) == 1 and current_vlan in outlets:
        return outputs(outlets[current_vlan]), current_vlan
    actions: tuple[Action, ...] = ()
    for wire_vlan in sorted(outlets, key=lambda each: (each != current_vlan, each is None, each or 0)):
        actions += *retag(current_vlan, wire_vlan), *outputs(outlets[wire_vlan])
        current_vlan = wire_vlan
    return actions, current_vlan

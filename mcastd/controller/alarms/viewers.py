"""What keeps a stream from its viewers: they are refused, or no working path reaches them."""

from collections.abc import Iterator

from mcastd.controller.alarms.booked_ports import covered_by_other_leg
from mcastd.controller.alarms.planes import plane_obstacles
from mcastd.controller.queries import Queries
from mcastd.engine.bandwidth_table import EdgeDirection
from mcastd.engine.events import Refusal
from mcastd.engine.streams import Demand
from mcastd.health.alarms import AlarmKind, Finding, Traffic
from mcastd.model.addresses import Vlan
from mcastd.model.ports import Port, SwitchId
from mcastd.model.words import name_vlan, some

_TIME_TO_MEND = 1.0  # a repair, or a viewer that changes channel, takes less
_TIME_TO_CONFIRM = 3.0


def check_viewers(queries: Queries, demand: Demand) -> Iterator[Finding]:
    """Yield a finding for the viewers that a stream does not reach.

    A viewer that gets the other leg of a pair on the same port is left to `check_protection`.
    """
    engine = queries.engine
    on_other_leg = {} if len(demand.legs) > 1 else engine.lacking_a_colour(demand)

    def has_other_leg(port: Port) -> bool:
        return port.switch in on_other_leg and port.number in on_other_leg[port.switch].ports

    refused = engine.refused(demand)
    by_cause: dict[object, tuple[Refusal, list[Port]]] = {}
    for egress, refusals in refused.items():
        for number, refusal in sorted(refusals.items()):
            if not has_other_leg(Port(egress, number)):
                by_cause.setdefault(refusal.full, (refusal, []))[1].append(Port(egress, number))
    for refusal, ports in by_cause.values():
        yield _unless_covered(queries, demand, ports, _refused(queries, demand, refusal, ports))

    for port, vlans in queries.relays.refused_copies(demand).items():
        yield _refused_copies(queries, demand, port, vlans)

    unreached = demand.legs[0].wanted.keys() - engine.reached(demand) - refused.keys()
    if ports := [port for port in _viewers_on(queries, demand, unreached) if not has_other_leg(port)]:
        obstacle = plane_obstacles(queries, queries.topology, demand, ports[0].switch)
        ending = f", since {'; '.join(obstacle)}" if obstacle else "; mend the links or switches between them"
        message = (
            f"No path leads from {queries.switch_name(demand.root)} to {queries.describe_some(ports)}, which "
            f"{queries.name_stream(demand.stream)} should reach{ending}."
        )
        yield _cut_off(queries, demand, ports, message, _TIME_TO_MEND)
    elif queries.entries.is_held_up(demand):
        yield from _held_up(queries, demand)


def _refused(queries: Queries, demand: Demand, refusal: Refusal, ports: list[Port]) -> Finding:
    reason = queries.explain(demand, refusal)["reason"]
    fix = "free some bandwidth, or raise its priority" if refusal.full else "raise the profile's max_delay"
    message = (
        f"{queries.name_stream(demand.stream)} is refused to {queries.describe_some(ports)}, because {reason}; {fix}."
    )
    place = queries.names_of(ports[0])
    delay = _TIME_TO_MEND if refusal.full else _TIME_TO_CONFIRM  # a new link's delay takes a while to measure
    return Finding(AlarmKind.VIEWER_REFUSED, True, message, refusal.full, *place, Traffic.of(demand.stream), delay)


def _refused_copies(queries: Queries, demand: Demand, port: Port, vlans: tuple[Vlan, ...]) -> Finding:
    names = some(list(map(name_vlan, vlans)))
    message = (
        f"{queries.name_stream(demand.stream)} is refused to {names} on {queries.describe(port)}, because the port has "
        "too little free bandwidth for another copy; free some bandwidth there."
    )
    place = queries.names_of(port)
    full = EdgeDirection(port, outward=True)
    return Finding(AlarmKind.VIEWER_REFUSED, True, message, full, *place, Traffic.of(demand.stream), _TIME_TO_MEND)


def _held_up(queries: Queries, demand: Demand) -> Iterator[Finding]:
    """Yield a finding if a switch on the way lacks one of the stream's entries, or its root seems dead."""
    if refusing := queries.entries.refusing(demand):
        switches = refusing
        trouble = "refuses the stream's entries; free some table space there"
    else:
        switches = queries.entries.awaited_by(demand) | queries.topology.disconnected.intersection([demand.root])
        trouble = "is not connected, and may lack the stream's entries; reconnect that switch"
    behind = [
        egress
        for tree in map(queries.engine.active_tree, demand.legs)
        for egress in tree.egresses
        if not switches.isdisjoint([tree.root, *(link.head for link in tree.path_to(egress))])
    ]
    if ports := _viewers_on(queries, demand, set(behind)):
        culprit = queries.switch_name(min(switches))
        name = queries.name_stream(demand.stream)
        message = f"{name} is held up on its way to {queries.describe_some(ports)}: {culprit} {trouble}."
        yield _cut_off(queries, demand, ports, message, _TIME_TO_CONFIRM)


def _cut_off(queries: Queries, demand: Demand, ports: list[Port], message: str, delay: float) -> Finding:
    place = queries.names_of(ports[0])
    finding = Finding(AlarmKind.VIEWER_CUT_OFF, True, message, None, *place, Traffic.of(demand.stream), delay)
    return _unless_covered(queries, demand, ports, finding)


def _unless_covered(queries: Queries, demand: Demand, ports: list[Port], finding: Finding) -> Finding:
    """Make a finding about some ports a `leg-down` warning, if their receivers get the channel's other leg."""
    channel = queries.channels.table.of_stream(demand.stream)
    if channel is None or len(channel.legs) < 2:
        return finding
    leg = next(leg for leg in channel.legs if leg.matches(demand.stream))
    if covered_by_other_leg(queries, channel, leg).issuperset(ports):
        return finding._replace(kind=AlarmKind.LEG_DOWN, is_critical=False)
    return finding


def _viewers_on(queries: Queries, demand: Demand, egresses: set[SwitchId]) -> list[Port]:
    viewers = queries.viewers(demand.stream)
    return sorted(Port(egress, number) for egress in egresses for number in viewers.get(egress, ()))

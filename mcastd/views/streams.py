"""Streams with their trees and viewers, as JSON values."""

from collections.abc import Callable, Iterator

from mcastd.controller.queries import Queries
from mcastd.engine.algorithms.constraints import Constraints
from mcastd.engine.algorithms.disjoint.problem import ROLES
from mcastd.engine.streams import Demand
from mcastd.model.addresses import format_mac
from mcastd.model.ports import Port
from mcastd.model.streams import Stream, Tag
from mcastd.views.alarms import health_of
from mcastd.views.detours import detour_rows
from mcastd.views.exposure import coverage
from mcastd.views.mtu import small_link_row, small_links_of
from mcastd.views.order import in_order
from mcastd.views.pairs import paths
from mcastd.views.values import Row, bits, identify, milliseconds
from mcastd.views.viewers import viewer_row


def streams(queries: Queries, now: float, test: Callable[[Stream], bool] | None = None) -> Iterator[Row | None]:
    for demand in in_order(queries.engine.demands, test):
        if demand is None:
            yield None
            continue
        row = _stream(queries, demand)
        yield from _add_viewers(queries, demand, row["egresses"], now)
        yield row


def state_of(queries: Queries, demand: Demand) -> str:
    """Return whether all of a stream's viewers get it, some, or none. It is idle if it has none."""
    engine = queries.engine
    wanted = demand.legs[0].wanted
    if not wanted:
        return "idle"
    if engine.refused(demand):
        return "partial" if any(engine.admitted(demand, egress) for egress in wanted) else "refused"
    is_whole = engine.reached(demand) >= wanted.keys() and not queries.entries.is_held_up(demand)
    if demand.profile.may_refuse:
        is_whole = is_whole and all(engine.admitted(demand, egress) >= ports for egress, ports in wanted.items())
        is_whole = is_whole and not queries.relays.refused_copies(demand)
    return "forwarding" if is_whole else "partial"


def places_of(queries: Queries, demand: Demand) -> Row:
    """Return the fields of a stream's row that the filters `switch`, `port` and `vlan` need beyond a brief row."""
    egresses = []
    for switch, numbers in queries.viewers(demand.stream).items():
        ports = [Port(switch, number) for number in numbers]
        names = list(map(queries.port_name, ports))
        viewers = [{"vlans": queries.relays.vlans_at(demand.stream, port)} for port in ports]
        egresses.append({"switch": queries.switch_name(switch), "ports": names, "viewers": viewers})
    entry = queries.entry_points[demand.stream]
    return {"port": queries.port_name(entry.port), "egresses": egresses, "trees": _trees(queries, demand)}


def reaches_nobody(queries: Queries, demand: Demand, state: str) -> bool:
    """Return whether a stream has viewers, and its trees serve none of them. `state` is what `state_of` gave."""
    if state != "partial":
        return state == "refused"
    return queries.engine.reached(demand).isdisjoint(demand.legs[0].wanted)


def _stream(queries: Queries, demand: Demand) -> Row:
    stream = demand.stream
    profile = demand.profile
    leg = demand.legs[0]
    entry = queries.entry_points[stream]
    live = list(map(queries.engine.active_tree, demand.legs))
    disconnected = {switch for tree in live for switch in queries.topology.disconnected if switch in tree}
    state = state_of(queries, demand)
    return {
        **identify(queries, stream),
        "part": queries.part_name(demand.root),
        "root": queries.switch_name(demand.root),
        "port": queries.port_name(entry.port),
        "mac": format_mac(entry.mac),
        "routing": profile.routing,
        "pinned": profile.pinned,
        "protection": profile.protection,
        "bandwidth_bps": profile.bandwidth or None,
        "priority": profile.priority,
        "max_delay_ms": milliseconds(profile.max_delay),
        "policed": queries.is_policed(stream),
        "policed_packets": queries.health.policed_packets(stream),
        "rate_bps": bits(demand.rate),
        "coverage": coverage(queries, demand),
        "detours": detour_rows(queries, queries.detours.in_use(leg)),
        "state": state,
        "reaches_nobody": reaches_nobody(queries, demand, state),
        "health": health_of(queries, demand),
        "refused_by": list(map(queries.switch_name, sorted(queries.entries.refusing(demand)))),
        "disconnected": list(map(queries.switch_name, sorted(disconnected))),
        "small_links": [small_link_row(queries, link) for link in small_links_of(queries, demand)],
        "paired_with": identify(queries, leg.twin.stream) if leg.twin and not leg.sibling else None,
        "egresses": list(_egresses(queries, demand)),
        "trees": _trees(queries, demand),
    }


def _add_viewers(queries: Queries, demand: Demand, egresses: list[Row], now: float) -> Iterator[None]:
    """Give each egress its viewers, with a pause after each, since a stream can have thousands."""
    places = [(switch, sorted(numbers)) for switch, numbers in sorted(queries.viewers(demand.stream).items())]
    for egress, (switch, numbers) in zip(egresses, places, strict=True):
        egress["viewers"] = []
        for number in numbers:
            egress["viewers"].append(viewer_row(queries, demand, Port(switch, number), now))
            yield None


def _egresses(queries: Queries, demand: Demand) -> Iterator[Row]:
    leg = demand.legs[0]
    constraints = Constraints(max_delay=demand.profile.max_delay, delays=queries.delay_bounds)
    arrivals = [(tree.egresses, constraints.arrivals(tree)) for tree in map(queries.engine.active_tree, demand.legs)]
    both = paths(queries, demand)
    refused = queries.engine.refused(demand)
    for switch, numbers in sorted(queries.viewers(demand.stream).items()):
        delays = [times[switch] for egresses, times in arrivals if switch in egresses]
        at_root = switch == demand.root and leg.sibling is not None
        protected = at_root or (switch in both and all(path["protected"] for path in both[switch]))
        yield {
            "switch": queries.switch_name(switch),
            "ports": [queries.port_name(Port(switch, number)) for number in sorted(numbers)],
            "reached": bool(delays),
            "delay_ms": milliseconds(max(delays, default=None)),
            "late": max(delays, default=0) > constraints.deadline,
            "protected": None if leg.colour is None else protected,
            "paths": both.get(switch, []),
            "refused": [
                {"port": queries.port_name(Port(switch, number)), **queries.explain(demand, refusal)}
                for number, refusal in sorted(refused.get(switch, {}).items())
            ],
        }


def _trees(queries: Queries, demand: Demand) -> list[Row]:
    """Return the live trees, and then the backups that are whole."""
    engine = queries.engine
    rows = [
        _tree(queries, "active" if leg.colour is None else ROLES[leg.colour], tag)
        for leg in demand.legs
        if (tag := engine.active_tag(leg))
    ]
    if rows and (bound := engine.lower_bound(demand.legs[0])) is not None:
        rows[0]["lower_bound"] = round(bound, 9)
    backups = [tag for tag in engine.backups(demand.legs[0]) if engine.tree(tag).is_intact(queries.topology)]
    return rows + [_tree(queries, "backup", tag) for tag in backups]


def _tree(queries: Queries, role: str, tag: Tag) -> Row:
    links = queries.engine.tree(tag).links
    return {
        "role": role,
        "cost": round(sum(map(queries.weight, links)), 9),
        "links": [[queries.switch_name(link.tail), queries.switch_name(link.head)] for link in links],
        "ports": [queries.port_name(link.tail_end()) for link in links],
        "tag": format_mac(tag),
    }

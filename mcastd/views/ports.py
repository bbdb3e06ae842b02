"""Ports, their members and their hosts, as JSON values."""

from collections.abc import Iterator
from ipaddress import ip_address, ip_network
from typing import Any

from mcastd.controller.queries import Queries
from mcastd.engine.bandwidth_table import Direction, EdgeDirection
from mcastd.fabric.events import PortRecord
from mcastd.membership.filters import NOTHING, union
from mcastd.membership.member import Member
from mcastd.membership.messages import Segment
from mcastd.membership.pim.member import PimMember
from mcastd.membership.wire import NAMES
from mcastd.model.addresses import IPV6, Address, format_address, format_mac
from mcastd.model.ports import Port, PortKind
from mcastd.model.prefixes import format_prefix
from mcastd.model.topology import Link
from mcastd.southbound.codec.messages import NO_COUNTER
from mcastd.views.borders import border
from mcastd.views.pim import pim_rows, seconds_left
from mcastd.views.values import Row, bits, name_of_join

_COUNTERS = "reports", "queries", "pim_hellos", "pim_joins", "pim_asserts", "reports_sent", "queries_sent", "pim_sent"


def ports(queries: Queries, now: float) -> Iterator[Row]:
    for port in sorted(queries.ports()):
        if (record := queries.port(port)) is None:
            continue
        policy = record.policy
        counts = queries.counts(port)
        routers = queries.members.routers_on(port)
        link = None if record.is_edge else queries.link_at(port)
        queriers = queries.members.queriers(port) if record.is_edge else ()
        yield {
            **_place(queries, port),
            "number": port.number,
            "description": policy.description,
            "up": record.up,
            "connected": queries.is_connected(port.switch),
            "kind": _kind(queries, port, record),
            "border": border(queries, port) if policy.is_border and queries.edge_of(port) == port else None,
            "floods": queries.floods_on(port),
            "access": policy.access,
            "vlans": None if policy.limited_to is None else sorted(policy.limited_to, key=lambda vlan: vlan or 0),
            "native": policy.native and policy.native.value,
            "awaits_row": queries.awaits_row(port),
            "external_ids": dict(sorted(record.row.external_ids)) if record.row else {},
            "lag": None if record.lag or queries.edge_of(port) == port else policy.lag,
            "members": _members(queries, port, record),
            "peers": list(map(queries.describe, queries.peers_of(port))),
            "loops_to": (other := queries.loops_to(port)) and queries.describe(other),
            "fast_leave": policy.fast_leave,
            "router": bool(policy.router or routers),
            "routers": [_at(segment, address) for segment, address in routers],
            "pim": pim_rows(queries, port, now),
            "queriers": [_at(segment, address) | {"ours": ours} for segment, address, ours in queriers],
            "groups": len(queries.members.on_port(port).keys() | queries.pim.members_on(port).keys()),
            "streams": len(queries.streams_from(port)),
            "hosts": len(queries.hosts_on(port)),
            "capacity_bps": bits(queries.engine.capacity(EdgeDirection(port, outward=True))),
            "reserved_bps": list(map(queries.engine.reserved, _directions(port, link))),
            "load_bps": [bits(load) for load in queries.loads(port)],
            "dropped": _both_ways(queries, port, "dropped"),
            "errors": _both_ways(queries, port, "errors"),
            "counters": {name: counts.counters[name] for name in _COUNTERS},
            "ignored": dict(sorted(counts.ignored.items())),
        }


def members(queries: Queries, now: float) -> Iterator[Row]:
    for port in sorted(queries.ports()):
        yield from members_on(queries, port, now)


def members_on(queries: Queries, port: Port, now: float, only: Address | None = None) -> Iterator[Row]:
    """Yield a port's members, or `only` one group's. Static, host and router joins of a group are one member."""
    joined, static = queries.members.on_port(port), queries.members.static_on(port)
    heard = {key[1:]: member for key, member in joined.items() if only in (None, key.group)}
    routed = {key[1:]: member for key, member in queries.pim.members_on(port).items() if only in (None, key.group)}
    fixed_joins = dict(static.by_prefix) if static else {}
    for (_, vlan, group), wanted in queries.channels.joins_on(port).items():
        if only in (None, group):
            key = vlan, ip_network(group)
            fixed_joins[key] = union([wanted, fixed_joins.get(key, NOTHING)])
    rows: list[tuple[Address, int | None, str, Any, Member | None, PimMember | None]] = []
    for (vlan, groups), wanted in fixed_joins.items():
        if only is None or ip_address(only) in groups:
            first = groups.network_address.packed
            member = heard.pop((vlan, first), None) if groups.num_addresses == 1 else None
            of_routers = routed.pop((vlan, first), None) if groups.num_addresses == 1 else None
            rows.append((first, vlan, format_prefix(groups), wanted, member, of_routers))
    for vlan, group in heard | routed:
        rows.append((group, vlan, "", None, heard.get((vlan, group)), routed.get((vlan, group))))
    for group, vlan, name, fixed, member, of_routers in sorted(rows, key=lambda row: (len(row[0]), row[0])):
        timed = [each for each in (member, of_routers) if each]
        wanted = union([fixed or NOTHING, *(each.filter for each in timed)])
        yield {
            **_place(queries, port),
            "vlan": vlan,
            "name": None if "/" in name else name_of_join(queries, vlan, group, wanted),
            "group": name or format_address(group),
            "mode": "exclude" if wanted.exclude else "include",
            "sources": [format_address(source) for source in sorted(wanted.sources)],
            "static": fixed is not None,
            "pim": of_routers is not None,
            "version": member and member.dialect(now) - (len(group) == IPV6),
            "uptime_s": round(now - min(each.since for each in timed), 1) if timed else None,
            "expires_s": None if fixed or not timed else seconds_left(max(each.expires for each in timed), now),
        }


def hosts(queries: Queries, now: float) -> Iterator[Row]:
    for port in sorted(queries.ports()):
        for host in sorted(queries.hosts_on(port), key=lambda host: host.key.mac):
            yield {
                **_place(queries, port),
                "vlan": host.key.vlan,
                "mac": format_mac(host.key.mac),
                "locator": format_mac(host.locator),
                "uptime_s": round(now - host.since, 1),
            }


def _both_ways(queries: Queries, port: Port, counter: str) -> list[int | None]:
    """Return one of the switch's own counters, inwards and outwards. It is None where the switch has none."""
    totals = []
    for way in ("in", "out"):
        counts = [getattr(member, f"{counter}_{way}") for member in queries.switch_counts(port)]
        totals.append(sum(counts) if counts and NO_COUNTER not in counts else None)
    return totals


def _members(queries: Queries, port: Port, record: PortRecord) -> list[Row]:
    """Return a LAG's members, each with whether frames leave by it."""
    if record.lag is None:
        return []
    in_use = record.lag.outlets if record.is_edge else ()
    return [{"port": queries.port_name(Port(port.switch, n)), "active": n in in_use} for n in record.lag.members]


def _directions(port: Port, link: Link | None) -> list[Direction]:
    """Return the direction into a port, and the one out of it."""
    if link is None:
        return [EdgeDirection(port, False), EdgeDirection(port, True)]
    return [link, link.reverse()] if link.head == port.switch else [link.reverse(), link]


def _kind(queries: Queries, port: Port, record: PortRecord) -> str:
    if queries.borders.stands_by(port):
        return "standby"
    return "border" if record.kind is PortKind.EDGE and record.policy.is_border else record.kind.value


def _place(queries: Queries, port: Port) -> Row:
    return {"switch": queries.switch_name(port.switch), "port": queries.port_name(port)}


def _at(segment: Segment, address: Address) -> Row:
    return {"vlan": segment.vlan, "protocol": NAMES[segment.family], "address": format_address(address)}

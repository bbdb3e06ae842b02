"""Ports, their members and their hosts, as JSON values."""

from collections.abc import Iterator
from ipaddress import ip_address
from typing import Any

from mcastd.controller.controller import Controller
from mcastd.engine.bandwidth.ledger import Direction, EdgeDirection
from mcastd.membership.filters import NOTHING, union
from mcastd.membership.member import Member
from mcastd.membership.messages import Segment
from mcastd.membership.wire import NAMES
from mcastd.model.addresses import IPV6, Address, format_address, format_mac
from mcastd.model.ports import Port, PortKind
from mcastd.model.prefixes import format_prefix
from mcastd.model.topology import Link
from mcastd.views.values import Row, bits

_COUNTERS = "reports", "queries", "pim_hellos", "reports_sent", "queries_sent"


def ports(controller: Controller, now: float) -> Iterator[Row]:
    fabric, querier, ledger = controller.fabric, controller.members.querier, controller.engine.routes.ledger
    for port in sorted(fabric.discovery.ports):
        if (state := fabric.discovery.ports.get(port)) is None:
            continue
        policy, counts = fabric.policy(port), controller.journal.ports[port]
        segments = querier.segments(port) if fabric.kind(port) is PortKind.EDGE else []
        routers = controller.upstream.routers.learnt_on(port)
        yield {
            **_place(controller, port),
            "number": port.number,
            "up": state.up,
            "connected": port.switch not in fabric.disconnected,
            "kind": state.kind.value,
            "floods": port.number in controller.bridge.flood_tree.ports(port.switch),
            "access": policy.access,
            "vlans": None if policy.limited_to is None else sorted(policy.limited_to, key=lambda vlan: vlan or 0),
            "fast_leave": policy.fast_leave,
            "router": bool(policy.router or routers),
            "routers": [_at(segment, address) for segment, address in routers],
            "queriers": [
                _at(segment, rival.address if rival else querier.address(*segment[1:])) | {"ours": rival is None}
                for segment in segments
                for rival in [querier.rival(segment)]
            ],
            "groups": len(controller.members.router.members_on(port)),
            "streams": controller.streams.sources.count(port),
            "hosts": controller.bridge.hosts.count(port),
            "capacity_bps": bits(ledger.capacity(EdgeDirection(port, True))),
            "reserved_bps": [ledger.reserved.get(direction, 0) for direction in _channels(port, state.link)],
            "load_bps": [bits(load) for load in controller.measurements.loads(port)],
            "counters": {name: counts.counters[name] for name in _COUNTERS},
            "ignored": dict(sorted(counts.ignored.items())),
        }


def members(controller: Controller, now: float) -> Iterator[Row]:
    for port in sorted(controller.fabric.discovery.ports):
        yield from members_on(controller, port, now)


def members_on(controller: Controller, port: Port, now: float, only: Address | None = None) -> Iterator[Row]:
    """A static join and a host's join of the same group are one member. `only` is a group."""
    joined, static = controller.members.router.members_on(port), controller.static_joins.members.get(port)
    heard = {key[1:]: member for key, member in joined.items() if only in (None, key.group)}
    rows: list[tuple[Address, int | None, str, Any, Member | None]] = []
    for (vlan, groups), wish in static.by_prefix.items() if static else ():
        if only is None or ip_address(only) in groups:
            first = groups.network_address.packed
            member = heard.pop((vlan, first), None) if groups.num_addresses == 1 else None
            rows.append((first, vlan, format_prefix(groups), wish, member))
    rows += [(group, vlan, "", None, member) for (vlan, group), member in heard.items()]
    for group, vlan, name, fixed, member in sorted(rows, key=lambda row: (len(row[0]), row[0])):
        wish = union([fixed or NOTHING, member.filter if member else NOTHING])
        yield {
            **_place(controller, port),
            "vlan": vlan,
            "group": name or format_address(group),
            "mode": "exclude" if wish.exclude else "include",
            "sources": [format_address(source) for source in sorted(wish.sources)],
            "static": fixed is not None,
            "version": member and member.dialect(now) - (len(group) == IPV6),
            "uptime_s": member and round(now - member.since, 1),
            "expires_s": None if fixed or not member else round(max(0, member.expires - now), 1),
        }


def hosts(controller: Controller, now: float) -> Iterator[Row]:
    for port in sorted(controller.fabric.discovery.ports):
        for host in sorted(controller.bridge.hosts.on_port(port), key=lambda host: host.key.mac):
            yield {
                **_place(controller, port),
                "vlan": host.key.vlan,
                "mac": format_mac(host.key.mac),
                "locator": format_mac(host.locator),
                "uptime_s": round(now - host.since, 1),
            }


def _channels(port: Port, link: Link | None) -> list[Direction]:
    """Inwards, and outwards."""
    if link is None:
        return [EdgeDirection(port, False), EdgeDirection(port, True)]
    return [link, link.reverse()] if link.head == port.switch else [link.reverse(), link]


def _place(controller: Controller, port: Port) -> Row:
    return {"switch": controller.fabric.names[port.switch], "port": controller.fabric.port_name(port)}


def _at(segment: Segment, address: Address) -> Row:
    return {"vlan": segment.vlan, "protocol": NAMES[segment.family], "address": format_address(address)}

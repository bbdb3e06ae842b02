"""Finds the host, chooses what to look into, and puts the verdict with its evidence."""

from collections.abc import Callable, Mapping
from http import HTTPStatus

from mcastd.api.server import RequestError
from mcastd.controller.queries import Queries
from mcastd.diagnostics.procedures import Procedure
from mcastd.diagnostics.requests import looking_up, read_request
from mcastd.diagnostics.why import own_join, unwanted, wanted
from mcastd.diagnostics.why.inquiry import Inquiry, Question, Verdict
from mcastd.model.addresses import Address, format_mac, parse_address
from mcastd.model.ports import Port, PortKind
from mcastd.views.ports import members_on
from mcastd.views.values import Row, bits, identify


def why(queries: Queries, query: Mapping[str, str], clock: Callable[[], float]) -> Procedure[Row]:
    asked = read_request(Question, dict(query))
    address, port = _find_host(queries, asked.host)
    if port is None:
        reason = f"No report or other packet from {asked.host} has reached the daemon"
        verdict = Verdict("no-join", reason, "Check that the host has joined, or name its port as SWITCH:PORT")
        return _answer(queries, verdict, None, None)
    if address:
        port = _serving_peer(queries, port, asked.group)
    verdict = yield from _judge(Inquiry(queries, asked, address, port, clock))
    rows = members_on(queries, port, clock(), asked.group)
    vlan = verdict.stream.vlan if verdict.stream else asked.vlan
    member = min(rows, key=lambda row: row["vlan"] != vlan, default=None)
    return _answer(queries, verdict, port, member)


def _find_host(queries: Queries, host: str) -> tuple[Address | None, Port | None]:
    try:
        address = parse_address(host.strip())
    except ValueError:
        switch, _, name = host.partition(":")
        if not name:
            raise RequestError(
                HTTPStatus.BAD_REQUEST, f'"{host:.80}" is neither an IP address nor SWITCH:PORT'
            ) from None
        with looking_up():
            return None, queries.find_viewer_port(switch, name)
    port = queries.port_of_address(address)
    return address, port if port and queries.port(port) else None


def _serving_peer(queries: Queries, port: Port, group: Address) -> Port:
    """Return the edge that sends a group to a host on an outside segment. Each edge there hears the host."""
    if peers := queries.peers_of(port):
        for stream in queries.streams_to(group):
            for edge in (port, *peers):
                if edge.number in queries.viewers(stream).get(edge.switch, ()):
                    return edge
    return port


def _judge(inquiry: Inquiry) -> Procedure[Verdict]:
    queries = inquiry.queries
    asked = inquiry.asked
    port = inquiry.port
    kind = queries.kind(port)
    if queries.port(port) and kind not in (PortKind.EDGE, PortKind.NEW):
        state = {None: "down", PortKind.TRUNK: "a trunk"}.get(kind, "blocked, since it loops to another port")
        return Verdict("no-join", f"{inquiry.place} is {state}, so it has no members", "See mcastctl ports")
    if queries.awaits_row(port):
        reason = f"{inquiry.place} carries nothing, since its switch's database has yet to describe it"
        return Verdict("policy", reason, "See mcastctl doctor")
    if asked.vlan and not queries.policy(port).carries(asked.vlan):
        return Verdict("policy", f"{inquiry.place} does not carry VLAN {asked.vlan}", "Add it to the port's vlans")
    if asked.group in queries.groups.flooded:
        if queries.config.unicast.mode == "drop":
            return Verdict("policy", f'{inquiry.group} is a flooded group, and unicast.mode is "drop"')
        if (mode := queries.config.unicast.mode) != "bridge":
            reason = f'{inquiry.group} is a flooded group, which mcastd hands on unseen, since unicast.mode is "{mode}"'
            return Verdict("policy", reason, "Look at whatever forwards unicast and broadcasts")
        return Verdict("receiving", f"{inquiry.group} is a flooded group, which every port of its VLAN gets")
    streams = [s for s in queries.streams_to(asked.group) if asked.source in (None, s.source)]
    streams = [stream for stream in streams if asked.vlan in (None, stream.vlan)]
    if ours := [stream for stream in streams if port.number in queries.viewers(stream).get(port.switch, ())]:
        return (yield from own_join.follow(inquiry, ours, wanted.follow)) or unwanted.explain(inquiry, [])
    return unwanted.explain(inquiry, streams)


def _answer(queries: Queries, verdict: Verdict, port: Port | None, member: Row | None) -> Row:
    source = None
    if verdict.stream and (entry := queries.entry_points.get(verdict.stream)):
        rate = queries.engine.demands[verdict.stream].rate
        place = {"port": queries.describe(entry.port), "mac": format_mac(entry.mac), "rate_bps": bits(rate)}
        source = identify(verdict.stream) | place
    return {
        "receiving": verdict.cause == "receiving",
        "cause": verdict.cause,
        "reason": verdict.reason + ".",
        "advice": verdict.advice and verdict.advice + ".",
        "port": port and queries.describe(port),
        "member": member,
        "source": source,
        "hops": list(verdict.hops),
    }

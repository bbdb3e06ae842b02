"""Finds the host, chooses what to look into, and puts the verdict with its evidence."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from http import HTTPStatus
from itertools import zip_longest

from mcastd.api.server import RequestError
from mcastd.controller.queries import Queries
from mcastd.diagnostics.procedures import Procedure, together
from mcastd.diagnostics.requests import looking_up, read_request
from mcastd.diagnostics.why import beyond, disconnected, everyone, hops, own_join, relayed, unwanted, wanted
from mcastd.diagnostics.why.inquiry import Inquiry, Question, Request, Verdict, router_addresses
from mcastd.model.addresses import IPV6, Address, Mac, format_address, format_mac, parse_address, parse_mac
from mcastd.model.channels import Feed
from mcastd.model.ports import Port, PortKind
from mcastd.model.streams import Stream
from mcastd.model.words import on_vlan
from mcastd.views.borders import border
from mcastd.views.detours import detour_rows
from mcastd.views.naming import find_channel, find_feeds, for_each, is_prefix, names_no_channel
from mcastd.views.ports import members_on
from mcastd.views.values import Row, bits, identify


def why(queries: Queries, query: Mapping[str, str], clock: Callable[[], float]) -> Procedure[Row]:
    requests = _read(queries, dict(query))
    request = requests[0]
    questions = [_question(each, each.group) for each in requests if each.group]
    if request.host is None:
        if not questions:
            raise RequestError(HTTPStatus.BAD_REQUEST, "expected a host, a group, or both")
        return (yield from _about_group(queries, questions, clock))
    address, port = _find_host(queries, request.host, request.group)
    if port is None:
        reason = f"No report or other packet from {request.host} has reached the daemon"
        or_else = "or its link-local address" if address and len(address) == IPV6 else ""
        advice = f"Check that the host has joined, or name its port as SWITCH:PORT {or_else}".rstrip()
        if queries.borders.has_any:
            advice += ". If it is in another domain, ask that domain's daemon"
        verdict = disconnected.with_switches(queries, Verdict("no-join", reason, advice), None)
        return _answer(queries, verdict, request.group)
    if request.group is None:
        return (yield from _about_host(queries, request, address, port, clock))
    joined = [asked for asked in questions if _has_joined(queries, port, asked)] or questions[:1]
    joined = [
        asked._replace(vlan=vlan)
        for asked in joined
        for vlan in relayed.vlans_meant(Inquiry(queries, asked, address, port, clock))[: everyone.MAX_ANSWERS]
    ]
    answers = yield from together([_about_one(queries, asked, address, port, clock) for asked in joined], clock)
    return everyone.sum_up(everyone.worst(answers), answers, 0) if len(answers) > 1 else answers[0]


def _read(queries: Queries, query: dict[str, str]) -> list[Request]:
    """Read a request. One that names a channel becomes a request for each leg, and a standby counts as no leg."""
    if "group" not in query and "host" in query:
        if find_feeds(queries, query["host"]):
            query["group"] = query.pop("host")
        elif not _may_be_a_host(queries, query["host"]):
            problem = names_no_channel(queries, query["host"], "an IP address or a known SWITCH:PORT")
            raise RequestError(HTTPStatus.BAD_REQUEST, problem)
    if "group" not in query:
        return [read_request(Request, query)]
    channel = find_channel(queries, query["group"])
    feeds = find_feeds(queries, query["group"])
    if not feeds and not is_prefix(query["group"]):
        problem = names_no_channel(queries, query["group"], "a group's address")
        raise RequestError(HTTPStatus.BAD_REQUEST, f"group: {problem}")
    if channel and channel.standby:
        feeds = (channel.legs[0]._replace(source=None),)
    return [read_request(Request, {key: str(value) for key, value in each.items()}) for each in for_each(feeds, query)]


def _may_be_a_host(queries: Queries, text: str) -> bool:
    """Return whether some text is an address, or reads as SWITCH:PORT and not as a name such as "Studio 1: Mic"."""
    switch, _, port = text.partition(":")
    with suppress(LookupError):
        queries.find_switch(switch)
        return True
    return is_prefix(text) or bool(parse_mac(text)) or (bool(port) and " " not in text)


def _has_joined(queries: Queries, port: Port, asked: Question) -> bool:
    joins = queries.channels.joins_of(Feed(asked.group, asked.source, asked.vlan))
    return any(joiner == port for joiner, _ in joins)


def _question(request: Request, group: Address) -> Question:
    return Question(group, request.source, request.vlan, request.seconds)


def _about_one(
    queries: Queries, asked: Question, address: Address | None, port: Port, clock: Callable[[], float]
) -> Procedure[Row]:
    if address:
        port = _serving_peer(queries, port, asked.group)
    inquiry = Inquiry(queries, asked, address, port, clock)
    verdict = yield from _judge(inquiry)
    verdict = beyond.with_borders(inquiry, verdict)
    verdict = disconnected.with_switches(queries, verdict, port)
    rows = members_on(queries, port, clock(), asked.group)
    vlans = own_join.vlans_of_host(inquiry, verdict.stream) if verdict.stream else []
    member = min(rows, key=lambda row: row["vlan"] not in (vlans or [asked.vlan]), default=None)
    return _answer(queries, verdict, asked.group, port, member)


def _about_host(
    queries: Queries, request: Request, address: Address | None, port: Port, clock: Callable[[], float]
) -> Procedure[Row]:
    """Follow each group that a host has joined."""
    joins = everyone.groups_of(queries, request, address, port, clock())
    if not joins:
        who = f"{format_address(address)} on {queries.describe(port)}" if address else queries.describe(port)
        role = "router" if address in router_addresses(queries, port) else "host"
        advice = f"Check that the {role} has joined, and look for ignored reports in mcastctl ports"
        verdict = Verdict("no-join", f"{who} has joined no group{on_vlan(request.vlan)}", advice)
        verdict = disconnected.with_switches(queries, verdict, port)
        return everyone.sum_up(_answer(queries, verdict, None, port), [], 0)
    questions = [_question(request, group)._replace(vlan=vlan) for vlan, group in joins[: everyone.MAX_ANSWERS]]
    answers = yield from together([_about_one(queries, asked, address, port, clock) for asked in questions], clock)
    return everyone.sum_up(everyone.worst(answers), answers, len(joins) - len(answers))


def _about_group(queries: Queries, legs: list[Question], clock: Callable[[], float]) -> Procedure[Row]:
    """Follow a group, or each leg of a channel, to each port that wants it."""
    by_leg = [
        [(port, asked._replace(vlan=vlan)) for port, vlan in everyone.viewers_of(queries, asked)] for asked in legs
    ]
    joins = [join for in_turn in zip_longest(*by_leg) for join in in_turn if join]
    if len(legs) > 1:
        joins = [(port, asked) for port, asked in joins if _has_joined(queries, port, asked)]
    if not joins:
        asked = legs[0]
        stream = next(iter(_streams_asked(queries, asked)), None)
        name = f"{format_address(asked.group)}{on_vlan(asked.vlan)}"
        verdict = Verdict("no-join", f"No port has joined {name}", "Check that a host has joined", stream)
        verdict = disconnected.with_switches(queries, verdict, None)
        if asked.group in queries.groups.flooded:
            verdict = _flooded(queries, name)
        return everyone.sum_up(_answer(queries, verdict, asked.group), [], 0)
    followed = joins[: everyone.MAX_ANSWERS]
    inquiries = [_about_one(queries, asked, None, port, clock) for port, asked in followed]
    answers = yield from together(inquiries, clock)
    return everyone.sum_up(everyone.worst(answers), answers, len(joins) - len(answers))


def _find_host(queries: Queries, host: str, group: Address | None) -> tuple[Address | None, Port | None]:
    """Return the address and the port of a host that is named by its IP address, its MAC address or its port."""
    if mac := parse_mac(host):
        return _find_by_mac(queries, mac, group)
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
    with_that_router = (each for each in queries.ports() if address in router_addresses(queries, each))
    port = queries.port_of_address(address) or next(with_that_router, None)
    return address, _existing(queries, port)


def _find_by_mac(queries: Queries, mac: Mac, group: Address | None) -> tuple[Address | None, Port | None]:
    """Return a host's address of the group's IP version and its port, or only its port if no such address is known."""
    addresses = queries.addresses_of_mac(mac)
    for address in reversed(addresses):
        if group is None or len(address) == len(group):
            return address, _existing(queries, queries.port_of_address(address))
    if addresses:
        return None, _existing(queries, queries.port_of_address(addresses[-1]))
    learnt_on = (port for port in queries.ports() if any(host.key.mac == mac for host in queries.hosts_on(port)))
    return None, next(learnt_on, None)


def _existing(queries: Queries, port: Port | None) -> Port | None:
    return port if port and queries.port(port) else None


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
    if queries.port(port) and kind is None and (booked := _booked_but_down(inquiry)):
        return booked
    if queries.port(port) and kind not in (PortKind.EDGE, PortKind.NEW):
        state = {None: "down", PortKind.TRUNK: "a fabric port"}.get(kind, "blocked, since it loops to another port")
        if queries.borders.stands_by(port):
            state = "an uplink that stands by"
        return Verdict("no-join", f"{inquiry.place} is {state}, so it has no members", "See mcastctl ports")
    if queries.awaits_row(port):
        reason = f"{inquiry.place} carries nothing, since its switch's database has yet to describe it"
        return Verdict("policy", reason, "See mcastctl doctor")
    if asked.vlan and not queries.policy(port).carries(asked.vlan):
        return Verdict("policy", f"{inquiry.place} does not carry VLAN {asked.vlan}", "Add it to the port's vlans")
    if asked.group in queries.groups.flooded:
        return _flooded(queries, inquiry.group)
    streams = _streams_asked(queries, asked)
    if ours := [stream for stream in streams if _is_meant_for(inquiry, stream)]:
        verdict = yield from own_join.follow(inquiry, ours, wanted.follow)
        if all(relayed.is_on_other_vlans(inquiry, stream) for stream in ours):  # the hosts have answered meanwhile
            return unwanted.explain(inquiry, _streams_asked(queries, asked))
        return verdict or unwanted.explain(inquiry, [])
    return unwanted.explain(inquiry, streams)


def _is_meant_for(inquiry: Inquiry, stream: Stream) -> bool:
    """Return whether the port wants a stream, on a VLAN that the question is about."""
    port = inquiry.port
    if port.number not in inquiry.queries.viewers(stream).get(port.switch, ()):
        return False
    return bool(own_join.vlans_asked(inquiry, stream)) and not relayed.is_on_other_vlans(inquiry, stream)


def _booked_but_down(inquiry: Inquiry) -> Verdict | None:
    """Return the verdict for a port that is down, if a channel has it in `to`. Only such a join outlasts the link."""
    queries = inquiry.queries
    asked = inquiry.asked
    for key in queries.channels.joins_on(inquiry.port):
        if key.group != asked.group or asked.vlan not in (None, key.vlan):
            continue
        for feed, channel in queries.channels.feeds_for(key.vlan, key.group):
            if any(placed.feed == feed and key in placed.joins for placed in queries.channels.placed(channel)):
                reason = f'"{channel.name}" is booked to {inquiry.place}, where the link is down'
                stream = next(iter(queries.channels.streams_of(feed)), None)
                return Verdict("no-path", reason, "Check the receiver and its cable", stream)
    return None


def _flooded(queries: Queries, group: str) -> Verdict:
    mode = queries.config.unicast.mode
    if mode == "drop":
        return Verdict("policy", f'{group} is a flooded group, and unicast.mode is "drop"')
    if mode != "bridge":
        reason = (
            f'{group} is a flooded group, which mcastd passes on without tracking it, since unicast.mode is "{mode}"'
        )
        return Verdict("policy", reason, "Look at whatever forwards unicast and broadcasts")
    return Verdict("receiving", f"{group} is a flooded group, which every port of its VLAN gets")


def _streams_asked(queries: Queries, asked: Question) -> list[Stream]:
    streams = [stream for stream in queries.streams_to(asked.group) if asked.source in (None, stream.source)]
    return [stream for stream in streams if asked.vlan is None or queries.relays.reaches(stream, asked.vlan)]


def _name(queries: Queries, stream: Stream | None, group: Address, member: Row | None) -> str | None:
    if stream:
        return queries.channels.name_of(stream.vlan, stream.source, stream.group)
    return member["name"] if member else queries.channels.name_of(None, None, group)


def _answer(
    queries: Queries, verdict: Verdict, group: Address | None, port: Port | None = None, member: Row | None = None
) -> Row:
    source = None
    detours = {}
    if verdict.stream and (entry := queries.entry_points.get(verdict.stream)):
        demand = queries.engine.demands[verdict.stream]
        if port and verdict.hops:
            detours = hops.detours_to(queries, demand, port)
        place = {"port": queries.describe(entry.port), "mac": format_mac(entry.mac), "rate_bps": bits(demand.rate)}
        source = identify(queries, verdict.stream) | place
    return {
        "receiving": verdict.cause == "receiving",
        "cause": verdict.cause,
        "reason": verdict.reason + ".",
        "advice": verdict.advice and verdict.advice + ".",
        "port": port and queries.describe(port),
        "name": group and _name(queries, verdict.stream, group, member),
        "group": group and format_address(group),
        "member": member,
        "source": source,
        "hops": list(verdict.hops),
        "detours": detour_rows(queries, detours),
        "borders": [{"port": queries.describe(each), **border(queries, each)} for each in verdict.borders],
        "alarms": [finding.message for finding in queries.health.findings_of(verdict.stream)] if verdict.stream else [],
    }

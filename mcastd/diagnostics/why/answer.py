"""Finds the host, chooses what to look into, and puts the verdict with its evidence."""

from collections.abc import Callable, Mapping
from http import HTTPStatus

from mcastd.api.server import RequestError
from mcastd.controller.controller import Controller
from mcastd.controller.requests import looking_up, read_request
from mcastd.diagnostics.procedures import Procedure
from mcastd.diagnostics.why import unwanted, wanted
from mcastd.diagnostics.why.inquiry import Inquiry, Question, Verdict
from mcastd.model.addresses import Address, format_mac, parse_address
from mcastd.model.ports import Port, PortKind
from mcastd.views.ports import members_on
from mcastd.views.values import Row, bits, identify

_MAX_STREAMS = 8  # of one group, that are followed


def why(controller: Controller, query: Mapping[str, str], clock: Callable[[], float]) -> Procedure[Row]:
    asked = read_request(Question, dict(query))
    address, port = _find_host(controller, asked.host)
    if port is None:
        reason = f"No report or other packet from {asked.host} has reached the daemon"
        verdict = Verdict("no-join", reason, "Check that the host has joined, or name its port as SWITCH:PORT")
        return _answer(controller, verdict, None, None)
    verdict = yield from _judge(Inquiry(controller, asked, address, port, clock))
    rows = members_on(controller, port, clock(), asked.group)
    vlan = verdict.stream.vlan if verdict.stream else asked.vlan
    member = min(rows, key=lambda row: row["vlan"] != vlan, default=None)
    return _answer(controller, verdict, port, member)


def _find_host(controller: Controller, host: str) -> tuple[Address | None, Port | None]:
    try:
        address = parse_address(host.strip())
    except ValueError:
        switch, _, name = host.partition(":")
        if not name:
            raise RequestError(
                HTTPStatus.BAD_REQUEST, f'"{host:.80}" is neither an IP address nor SWITCH:PORT'
            ) from None
        with looking_up():
            return None, controller.fabric.find_port(switch, name)
    port = controller.journal.addresses.find(address)
    return address, port if port in controller.fabric.discovery.ports else None


def _judge(inquiry: Inquiry) -> Procedure[Verdict]:
    controller, asked, port = inquiry.controller, inquiry.asked, inquiry.port
    if (kind := controller.fabric.kind(port)) not in (PortKind.EDGE, PortKind.NEW):
        state = {None: "down", PortKind.TRUNK: "a trunk"}.get(kind, "blocked, since it loops to another port")
        return Verdict("no-join", f"{inquiry.place} is {state}, so it has no members", "See mcastctl ports")
    if asked.vlan and not controller.fabric.policy(port).carries(asked.vlan):
        return Verdict("policy", f"{inquiry.place} does not carry VLAN {asked.vlan}", "Add it to the port's vlans")
    if asked.group in controller.groups.flooded:
        if controller.config.unicast.mode == "drop":
            return Verdict("policy", f'{inquiry.group} is a flooded group, and unicast.mode is "drop"')
        if (mode := controller.config.unicast.mode) != "bridge":
            reason = f'{inquiry.group} is a flooded group, which mcastd hands on unseen, since unicast.mode is "{mode}"'
            return Verdict("policy", reason, "Look at whatever forwards unicast and broadcasts")
        return Verdict("receiving", f"{inquiry.group} is a flooded group, which every port of its VLAN gets")
    audience = controller.streams.audience
    streams = [s for s in audience.streams_of_any_vlan(asked.group) if asked.source in (None, s.source)]
    streams = [stream for stream in streams if asked.vlan in (None, stream.vlan)]
    if ours := [stream for stream in streams if port.number in audience.outputs(stream).get(port.switch, ())]:
        return (yield from wanted.follow(inquiry, ours[:_MAX_STREAMS])) or unwanted.explain(inquiry, [])
    return unwanted.explain(inquiry, streams)


def _answer(controller: Controller, verdict: Verdict, port: Port | None, member: Row | None) -> Row:
    source = None
    if verdict.stream and (entry := controller.streams.sources.entries.get(verdict.stream)):
        rate = controller.engine.routes.by_stream[verdict.stream].rate
        place = {"port": controller.fabric.describe(entry.port), "mac": format_mac(entry.mac), "rate_bps": bits(rate)}
        source = identify(verdict.stream) | place
    return {
        "receiving": verdict.cause == "receiving",
        "cause": verdict.cause,
        "reason": verdict.reason + ".",
        "advice": verdict.advice and verdict.advice + ".",
        "port": port and controller.fabric.describe(port),
        "member": member,
        "source": source,
        "hops": list(verdict.hops),
    }

"""Why a host gets a group's streams, or doesn't: a verdict in one sentence, what to do next, and the evidence."""

from collections.abc import Callable, Mapping
from http import HTTPStatus
from typing import Annotated, NamedTuple

from pydantic import PlainValidator

from mcastd.api.server import RequestError
from mcastd.daemon.answers import hops
from mcastd.daemon.answers.procedures import Procedure, until
from mcastd.daemon.config import values
from mcastd.daemon.control.controller import Controller
from mcastd.daemon.control.journal import Refused
from mcastd.daemon.control.requests import looking_up, read_request
from mcastd.daemon.views.ports import members_on
from mcastd.daemon.views.streams import refusals
from mcastd.daemon.views.values import Row, bits, identify, name_stream
from mcastd.engine.route import Route
from mcastd.model.addresses import Address, format_address, format_mac, is_multicast, parse_address
from mcastd.model.policy import RECEIVE
from mcastd.model.ports import Port, PortKind
from mcastd.model.streams import Stream
from mcastd.model.units import format_rate
from mcastd.model.words import on_vlan, some

_MAX_STREAMS = 8  # of one group, that are followed
_REFUSED_STREAM_TIME = 10.0  # a refused stream comes back every 2 s for as long as it is sent
_SETUP_TIME = 1.5
_LIMIT_KEYS = {
    "too many groups on one port": "membership.max_groups_per_port, or the port's max_groups",
    "too many groups in all": "membership.max_groups",
    "too many sources in one filter": "membership.max_sources_per_group",
    "too many sources in a port's filters": "membership.max_sources_per_port, or the port's max_sources",
    "too many sources in all filters": "membership.max_sources",
    "too many streams on one port": "sources.max_streams_per_port, or the port's max_streams",
    "too many streams in all": "sources.max_streams",
}


def _group(value: object) -> Address:
    if not is_multicast(address := parse_address(str(value).strip())):
        raise ValueError(f"{value} is not a multicast group")
    return address


class _Request(values.Section):
    host: str
    group: Annotated[Address, PlainValidator(_group)]
    source: Annotated[Address | None, PlainValidator(values.source)] = None
    vlan: Annotated[int | None, PlainValidator(lambda text: values.vlan(int(text) if text.isdecimal() else text))] = (
        None
    )


class _Verdict(NamedTuple):
    cause: str
    reason: str
    advice: str | None = None
    stream: Stream | None = None
    hops: tuple[Row, ...] = ()


def why(controller: Controller, query: Mapping[str, str], clock: Callable[[], float]) -> Procedure[Row]:
    asked = read_request(_Request, dict(query))
    address, port = _find_host(controller, asked.host)
    if port is None:
        reason = f"No report or other packet from {asked.host} has reached the daemon"
        verdict = _Verdict("no-join", reason, "Check that the host has joined, or name its port as SWITCH:PORT")
        return _answer(controller, verdict, None, None)
    verdict = yield from _Inquiry(controller, asked, address, port, clock).judge()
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


def _answer(controller: Controller, verdict: _Verdict, port: Port | None, member: Row | None) -> Row:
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


class _Inquiry:
    def __init__(
        self, controller: Controller, asked: _Request, address: Address | None, port: Port, clock: Callable[[], float]
    ) -> None:
        self._controller = controller
        self._asked = asked
        self._address = address
        self._port = port
        self._clock = clock
        self._group = format_address(asked.group)
        self._place = controller.fabric.describe(port)
        self._host = f"{format_address(address)} on {self._place}" if address else self._place

    def judge(self) -> Procedure[_Verdict]:
        controller, asked, port = self._controller, self._asked, self._port
        if (kind := controller.fabric.kind(port)) not in (PortKind.EDGE, PortKind.NEW):
            state = {None: "down", PortKind.TRUNK: "a trunk"}.get(kind, "blocked, since it loops to another port")
            return _Verdict("no-join", f"{self._place} is {state}, so it has no members", "See mcastctl ports")
        if asked.group in controller.groups.flooded:
            if controller.config.unicast.mode == "drop":
                return _Verdict("policy", f'{self._group} is a flooded group, and unicast.mode is "drop"')
            return _Verdict("receiving", f"{self._group} is a flooded group, which every port of its VLAN gets")
        audience = controller.streams.audience
        streams = [s for s in audience.streams_of_any_vlan(asked.group) if asked.source in (None, s.source)]
        streams = [stream for stream in streams if asked.vlan in (None, stream.vlan)]
        if wanted := [stream for stream in streams if port.number in audience.outputs(stream).get(port.switch, ())]:
            return (yield from self._follow(wanted[:_MAX_STREAMS]))
        return self._unwanted(streams)

    def _unwanted(self, streams: list[Stream]) -> _Verdict:
        controller, asked, port, now = self._controller, self._asked, self._port, self._clock()
        policy = controller.fabric.policy(port)
        vlans = [
            row["vlan"] for row in members_on(controller, port, now, asked.group) if asked.vlan in (None, row["vlan"])
        ]
        if refused := controller.journal.refusal("join refused", port, asked.group, now):
            return _refusal(f"The join of {self._group} by {self._host}", refused)
        if not vlans:
            vlan = asked.vlan or policy.access
            if not policy.carries(vlan) and asked.vlan:
                return _Verdict("policy", f"{self._place} does not carry VLAN {vlan}", "Add it to the port's vlans")
            if self._address and not policy.allows(RECEIVE, vlan, self._address, asked.group):
                return _refusal(f"A join of {self._group} by {self._host}", Refused("a rule denies it", now, None))
            advice = f"Check that the host has joined, and what mcastctl ports --switch {self._switch} says was ignored"
            return _Verdict("no-join", f"{self._host} has not joined {self._group}", advice, next(iter(streams), None))
        entries = controller.streams.sources.entries
        if blocked := [stream for stream in streams if stream.vlan in vlans and entries[stream].port != port]:
            sources = some([format_address(stream.source) for stream in blocked])
            reason = f"{self._host} has joined {self._group}, but its source filter leaves out {sources}"
            return _Verdict(
                "filtered", reason, "Have the host ask for that source, or check the sender's address", blocked[0]
            )
        return self._no_source(streams, vlans[0], now)

    def _no_source(self, streams: list[Stream], vlan: int | None, now: float) -> _Verdict:
        controller, asked = self._controller, self._asked
        for sender in list(controller.journal.ports):
            refused = controller.journal.refusal("stream refused", sender, asked.group, now)
            if (
                refused
                and refused.source
                and now < refused.at + _REFUSED_STREAM_TIME
                and asked.source in (None, refused.source)
            ):
                where = f"{format_address(refused.source)} on {controller.fabric.describe(sender)}"
                return _refusal(f"The stream to {self._group} from {where}", refused)
        sought = f"{self._group}{on_vlan(vlan)}" + (f" from {format_address(asked.source)}" if asked.source else "")
        reason, advice = (
            f"{self._host} has joined, but nothing is sent to {sought}",
            "Start the sender, and check its route for the group",
        )
        for stream in streams[:1]:
            if stream.vlan == vlan:
                reason = f"{name_stream(stream)} enters at {self._place} itself, and is never sent back there"
                advice = "Look at whatever joins the two hosts behind that port"
            else:
                advice = f"mcastd does not route, and {name_stream(stream)} is on another VLAN; put both hosts on one"
        return _Verdict("no-source", reason, advice)

    def _follow(self, streams: list[Stream]) -> Procedure[_Verdict]:
        """A swap or a failover during the measurement spoils it, so it is then made again."""
        controller, routes = self._controller, self._controller.engine.routes.by_stream

        def paths() -> dict[Stream, list[list[hops.Hop]]]:
            return {s: hops.paths_to(controller, routes[s], self._port) for s in streams if s in routes}

        def shape(found: dict[Stream, list[list[hops.Hop]]]) -> list[object]:
            return [hop.flow.key for ways in found.values() for path in ways for hop in path]

        for _ in range(3):
            yield from until(lambda: not controller.engine.busy and controller.streams.publisher.settled, _SETUP_TIME)
            planned = paths()
            every = [hop for ways in planned.values() for path in ways for hop in path]
            rows = (yield from hops.measure(controller, every, self._clock)) if every else {}
            if shape(planned) == shape(paths()):
                break
        verdicts = [self._of_stream(routes[s], ways, rows) for s, ways in planned.items() if s in routes]
        order = "receiving", "stopped", "limit", "no-bandwidth", "no-path", "no-source"
        return min(verdicts, key=lambda verdict: order.index(verdict.cause), default=None) or self._unwanted([])

    def _of_stream(self, route: Route, paths: list[list[hops.Hop]], rows: dict[hops.Hop, Row]) -> _Verdict:
        controller, stream, name = self._controller, route.stream, name_stream(route.stream)
        if refusal := refusals(route, self._port.switch).get(self._port.number):
            why = controller.admissions.explain(route, refusal)
            if why["cause"] == "no-bandwidth":
                advice = "Free some bandwidth there, raise its capacity, or give the profile a higher priority"
                return _Verdict(
                    "no-bandwidth", f"{self._host} was refused {name}, because {why['reason']}", advice, stream
                )
            advice = "Raise the profile's max_delay; mcastctl links shows the delays"
            return _Verdict("no-path", f"{self._host} was refused {name}, because {why['reason']}", advice, stream)
        if not paths:
            return _Verdict("no-path", *self._no_path(route), stream)
        evidence = tuple(rows[hop] for path in paths for hop in path)
        verdicts = [self._of_path(route, [(hop, rows[hop]) for hop in path]) for path in paths]
        return min(verdicts, key=lambda verdict: verdict.cause != "receiving")._replace(stream=stream, hops=evidence)

    def _no_path(self, route: Route) -> tuple[str, str]:
        fabric, topology = self._controller.fabric, self._controller.engine.topology
        root, name = fabric.names[route.root], name_stream(route.stream)
        reason = f"No path leads from {root}, where {name} enters, to {self._switch}"
        part = topology.parts()
        side = {switch for switch in fabric.switches if part.get(switch, switch) == part.get(route.root, route.root)}
        down = [
            link for link, up in fabric.discovery.links.items() if not up and (link.tail in side) != (link.head in side)
        ]
        if self._port.switch not in side and down:
            return reason, f"Mend a link that is down: {some(list(map(fabric.link_name, down)))}"
        if topology.frozen:
            return (
                reason,
                f"Reconnect {some([fabric.names[switch] for switch in sorted(topology.frozen)])} to the daemon",
            )
        return reason, "Check the cables between them; mcastctl links lists those that were found"

    def _of_path(self, route: Route, path: list[tuple[hops.Hop, Row]]) -> _Verdict:
        name, last = name_stream(route.stream), None
        for hop, row in path:
            switch, table = row["switch"], row["table"]
            if row["entry"] == "missing" and hop.switch in self._controller.streams.publisher.refusing(route):
                reason = f"{name} stops at {switch}, which refuses its {table} entry"
                return _Verdict("limit", reason, "Make room in that switch's tables; the log has its error")
            if row["entry"] in ("missing", "altered"):
                reason = f"{name} stops at {switch}, where its {table} entry is {row['entry']}"
                return _Verdict(
                    "stopped", reason, "The next audit will put it right; find out what else writes to that switch"
                )
            if row["rate_pps"] == 0 and table == "ingress":
                reason = f"No packet of {name} entered at {switch}:{row['in_port']} in {hops.WINDOW:g} s"
                return _Verdict(
                    "no-source", reason, "Check the sender, and mcastctl verify for a flow that takes its packets"
                )
            if row["rate_pps"] == 0:
                left = f"leave {last['switch']} by {last['out_port']}, but " if last and last["out_port"] else ""
                reason = f"Packets of {name} {left}do not reach the {table} entry on {switch}"
                return _Verdict(
                    "stopped", reason, "Check that link, and run mcastctl verify for a flow that takes them"
                )
            last = row if row["entry"] == "ok" else last
        if last is None:
            reason = f"No switch that should carry {name} answers the daemon"
            return _Verdict("stopped", reason, "See mcastctl switches")
        rate = f"{last['rate_pps']:g} packets a second, {format_rate(last['rate_bps'])}"
        if last is not path[-1][1]:
            reason = f"{name} is on its way to {self._host} as far as {last['switch']}, at {rate}"
            return _Verdict("receiving", reason, f"{self._switch} can't be read; see mcastctl switches")
        advice = "If the application gets nothing, check the host's firewall and the sender's checksums"
        return _Verdict("receiving", f"{self._host} is getting {name}, at {rate}", advice)

    @property
    def _switch(self) -> str:
        return self._controller.fabric.names[self._port.switch]


def _refusal(what: str, refused: Refused) -> _Verdict:
    reason = f"{what} is refused: {refused.reason}"
    if refused.reason.startswith("too many"):
        key = _LIMIT_KEYS.get(refused.reason)
        return _Verdict(
            "limit", reason, f"Raise {key}, and reload" if key else "That limit is fixed; have the host ask for less"
        )
    if "SSM" in refused.reason:
        return _Verdict("policy", reason, "Have the host name a source, or add an [[ssm_map]] for the group")
    return _Verdict("policy", reason, "Change the [[rule]] that denies it, and reload")

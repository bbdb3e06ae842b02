"""Checking the switches' real tables: each entry against what it should be, and each stream by following a packet."""

from collections import Counter
from collections.abc import Iterator

from mcastd.controller.controller import Controller
from mcastd.diagnostics.procedures import Procedure, until
from mcastd.engine.route import Route
from mcastd.forwarding.entries import Match, Output, Table, vlan_vid
from mcastd.forwarding.streams import ingress_match
from mcastd.forwarding.trace import Pipeline, Trace, trace
from mcastd.model.addresses import group_mac
from mcastd.model.frames import ETH_ARP, PROTO_UDP
from mcastd.model.ports import Port, PortKind, SwitchId
from mcastd.model.streams import Stream
from mcastd.southbound.audit import Audit
from mcastd.southbound.codec import decode
from mcastd.southbound.codec.messages import ProtocolError
from mcastd.southbound.connection import Connection
from mcastd.views.values import Row, identify, name_stream

_ROUNDS = 3
_BETWEEN_ROUNDS = 0.15
_TIMEOUT = 10.0
_SWITCHES_AT_ONCE = 4
_MAX_PROBLEMS = 1000


def verify(controller: Controller) -> Procedure[Row]:
    """Switches are read one after another while trees change, so a problem counts only if every round finds it."""
    problems: list[Row] = []
    for turn in range(_ROUNDS):
        check = _Check(controller)
        yield from check.run()
        earlier = {problem["message"] for problem in problems}
        if not (problems := [p for p in check.problems if not turn or p["message"] in earlier]):
            break
        yield _BETWEEN_ROUNDS
    counts = {"switches": len(check.pipelines), "entries": check.entries, "streams": check.streams}
    return {"ok": not problems, "problems": problems[:_MAX_PROBLEMS], "found": len(problems), **counts}


class _Check:
    def __init__(self, controller: Controller) -> None:
        self.problems: list[Row] = []
        self.pipelines: dict[SwitchId, Pipeline] = {}
        self.entries = self.streams = 0
        self._controller = controller
        self._fabric = controller.fabric
        self._links: dict[Port, Port] = {}

    def run(self) -> Procedure[None]:
        connections = self._controller.switches.current
        for start in range(0, len(connections), _SWITCHES_AT_ONCE):
            yield from self._read(connections[start : start + _SWITCHES_AT_ONCE])
        for switch in sorted(self._fabric.switches.keys() - self.pipelines.keys()):
            self._report("unread", switch, "its tables could not be read, since it is not connected or does not answer")
        for link, up in self._fabric.discovery.links.items():
            self._links |= dict([link.ends(), link.reverse().ends()]) if up else {}
        for route in list(self._controller.engine.routes.by_stream.values()):
            if not route.ended and self._controller.reconciler.flows_of(route.stream):
                self._follow(route)
            yield 0
        self._flood()

    def _read(self, connections: list[Connection]) -> Procedure[None]:
        audits: dict[Connection, Audit | None] = dict.fromkeys(connections)

        def is_done(connection: Connection) -> bool:
            audit = audits[connection] = audits[connection] or self._controller.switches.readings.inspect(connection)
            return connection.closed or (audit is not None and audit.drift is not None)

        yield from until(lambda: min(map(is_done, connections)), _TIMEOUT)
        for connection, audit in audits.items():
            if audit and audit.drift is not None:
                self._compare(connection.switch, audit)
                yield from self._index(connection, audit)

    def _compare(self, switch: SwitchId, audit: Audit) -> None:
        describe = self._controller.describe
        for _, should, found in audit.drift or ():
            if should and found:
                self._report("altered", switch, f"holds {describe(found)} instead of {describe(should)}")
            elif should:
                self._report("missing", switch, f"lacks {describe(should)}")
            elif found:
                self._report("stray", switch, f"holds {describe(found)}, which mcastd did not write")

    def _index(self, connection: Connection, audit: Audit) -> Procedure[None]:
        """Others may write to the first table, and to those that are not mcastd's."""
        pipeline = self.pipelines[connection.switch] = Pipeline()
        self.entries += len(audit.flows)
        for flow in audit.flows:
            pipeline.add(flow)
            yield 0
        for entry in audit.foreign:
            yield 0
            try:
                flow = decode.read_flow(entry, connection.first_table)
            except ProtocolError:
                continue
            if Table.CLASSIFY <= flow.table <= self._fabric.last_table:
                pipeline.add(flow)
            if Table.CLASSIFY < flow.table <= self._fabric.last_table:
                what = f"holds {self._controller.describe(flow)}, with another cookie, which no audit will remove"
                self._report("stray", connection.switch, what)

    def _follow(self, route: Route) -> None:
        controller, stream = self._controller, route.stream
        entry, name = controller.streams.sources.entries[stream], name_stream(stream)
        packet = ingress_match(stream, entry)._replace(ip_proto=PROTO_UDP, eth_dst=group_mac(stream.group))
        found = trace(self.pipelines, self._links, entry.port, packet)
        self.streams += not found.unread
        if found.loop:
            self._report("loop", found.loop.switch, f"{name} comes round again on {self._port(found.loop)}", stream)
        due = Counter(self._viewers(route))
        copies = Counter(port for port, _ in found.exits if self._fabric.kind(port) is not PortKind.TRUNK)
        for port, count in copies.items():
            if port not in due and port.switch not in route.beyond and port.number not in self._wanted(stream, port):
                self._report(
                    "leak", port.switch, f"{name} leaves by {self._port(port)}, which did not ask for it", stream
                )
            elif count > due.get(port, count):
                self._report("duplicate", port.switch, f"{name} leaves by {self._port(port)} {count} times", stream)
        arrived = {port for port, copy in found.exits if self._is_whole(copy, packet, stream, port)}
        for port in () if found.unread else sorted(due.keys() - arrived):
            switch, where = self._end(route, port, found)
            self._report("black-hole", switch, f"{name} does not reach {self._fabric.describe(port)}: {where}", stream)

    def _viewers(self, route: Route) -> Iterator[Port]:
        """Each once for every copy that the daemon means it to get."""
        for leg in route.legs:
            for egress in self._controller.engine.routes.active_tree(leg).egresses:
                actions = self._controller.streams.publisher.copies(route.stream, egress)
                yield from (Port(egress, action.port) for action in actions if isinstance(action, Output))

    def _wanted(self, stream: Stream, port: Port) -> set[int]:
        return self._controller.streams.audience.outputs(stream).get(port.switch, set())

    def _is_whole(self, copy: Match, sent: Match, stream: Stream, port: Port) -> bool:
        wire_vlan = vlan_vid(self._fabric.policy(port).wire_vlan_of(stream.vlan))
        return copy == sent._replace(in_port=None, vlan_vid=wire_vlan)

    def _end(self, route: Route, port: Port, found: Trace) -> tuple[SwitchId, str]:
        """The last switch on the viewer's path that the packet reached."""
        tree = next(t for t in map(self._controller.engine.routes.active_tree, route.legs) if port.switch in t.egresses)
        switch = [route.root, *(link.head for link in tree.path_to(port.switch) if link.head in found.ends)][-1]
        table, flow = found.ends[switch]
        first = self._controller.reconciler.first_table
        return (
            switch,
            f"it ends in {self._controller.describe(flow)}" if flow else f"table {table + first} has no entry for it",
        )

    def _flood(self) -> None:
        """One broadcast finds any loop in the flood tree."""
        edges = (port for switch in self.pipelines for port in self._fabric.ports_of_kind(switch, PortKind.EDGE))
        if port := next((port for port in edges if self._fabric.policy(port).admits(None)), None):
            packet = Match(eth_src=self._fabric.mac(port), eth_type=ETH_ARP, vlan_vid=0, eth_dst=b"\xff" * 6)
            if loop := trace(self.pipelines, self._links, port, packet).loop:
                self._report("loop", loop.switch, f"a broadcast comes round again on {self._port(loop)}")

    def _port(self, port: Port) -> str:
        return self._fabric.port_name(port)

    def _report(self, kind: str, switch: SwitchId, what: str, stream: Stream | None = None) -> None:
        name = self._fabric.names[switch]
        self.problems.append(
            {"kind": kind, "switch": name, "stream": stream and identify(stream), "message": f"{name}: {what}"}
        )

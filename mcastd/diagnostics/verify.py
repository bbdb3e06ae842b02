"""Checking the switches' real tables: each entry against what it should be, and each stream by following a packet."""

from collections import Counter
from collections.abc import Iterator
from itertools import islice

from mcastd.controller.queries import Queries
from mcastd.diagnostics.procedures import Procedure, until
from mcastd.engine.streams import Demand
from mcastd.forwarding.entries import Match, Table, vlan_vid
from mcastd.forwarding.owners import Ingress
from mcastd.forwarding.streams import ingress_match
from mcastd.forwarding.trace import Pipeline, Trace, trace
from mcastd.model.addresses import Vlan, group_mac
from mcastd.model.frames import ETH_ARP, PROTO_UDP
from mcastd.model.ports import Port, PortKind, SwitchId, own_mac
from mcastd.model.streams import Stream
from mcastd.model.words import on_vlan
from mcastd.southbound.audit import Audit
from mcastd.southbound.codec import decode
from mcastd.southbound.codec.messages import ProtocolError
from mcastd.southbound.connection import Connection
from mcastd.views.mtu import describe_small_link, small_links_of
from mcastd.views.values import Row, identify

_ROUNDS = 3
_BETWEEN_ROUNDS = 0.15
_TIMEOUT = 10.0
_SWITCHES_AT_ONCE = 4
_MAX_PROBLEMS = 1000
_VLAN_ID_BITS = 0xFFF


def verify(queries: Queries) -> Procedure[Row]:
    """Check every switch and stream.

    Switches are read one after another while trees change, so a problem counts only if every round finds it.
    """
    problems: list[Row] = []
    for turn in range(_ROUNDS):
        check = _Check(queries)
        yield from check.run()
        earlier = {problem["message"] for problem in problems}
        problems = [problem for problem in check.problems if turn == 0 or problem["message"] in earlier]
        if not problems:
            break
        yield _BETWEEN_ROUNDS
    counts = {"switches": len(check.pipelines), "entries": check.entries, "streams": check.streams}
    return {"ok": not problems, "problems": problems[:_MAX_PROBLEMS], "found": len(problems), **counts}


def _on_other_vlan(stream: Stream, vlan: Vlan) -> str:
    """Name a copy's VLAN, unless it is the stream's own."""
    return "" if vlan == stream.vlan else on_vlan(vlan) or " untagged"


class _Check:
    """One round of `verify`. It owns the tables that it has read, and the problems that it has found."""

    def __init__(self, queries: Queries) -> None:
        self.problems: list[Row] = []
        self.pipelines: dict[SwitchId, Pipeline] = {}
        self.entries = 0
        self.streams = 0
        self._queries = queries
        self._links: dict[Port, Port] = {}

    def run(self) -> Procedure[None]:
        connections = self._queries.connections()
        for start in range(0, len(connections), _SWITCHES_AT_ONCE):
            yield from self._read(connections[start : start + _SWITCHES_AT_ONCE])
        for switch in sorted(set(self._queries.known_switches()) - self.pipelines.keys()):
            self._report("unread", switch, "its tables could not be read, since it is not connected or does not answer")
        for link, record in self._queries.links().items():
            if record.up:
                self._links |= dict([link.ends(), link.reverse().ends()])
        for demand in list(self._queries.engine.demands.values()):
            if not demand.legs[0].ended and self._queries.entries.flows_of(Ingress(demand.stream)):
                self._follow(demand)
            yield 0
        self._flood()

    def _read(self, connections: list[Connection]) -> Procedure[None]:
        audits: dict[Connection, Audit | None] = dict.fromkeys(connections)

        def is_done(connection: Connection) -> bool:
            audit = audits[connection] = audits[connection] or self._queries.entries.inspect(connection)
            return connection.closed or (audit is not None and audit.drift is not None)

        yield from until(lambda: min(map(is_done, connections)), _TIMEOUT)
        for connection, audit in audits.items():
            if audit and audit.drift is not None:
                self._compare(connection.switch, audit)
                yield from self._index(connection, audit)

    def _compare(self, switch: SwitchId, audit: Audit) -> None:
        describe = self._queries.entries.describe
        for _, should, found in audit.drift or ():
            if should and found:
                self._report("altered", switch, f"holds {describe(found)} instead of {describe(should)}")
            elif should:
                self._report("missing", switch, f"lacks {describe(should)}")
            elif found:
                self._report("stray", switch, f"holds {describe(found)}, which mcastd did not write")

    def _index(self, connection: Connection, audit: Audit) -> Procedure[None]:
        """Build a switch's pipeline, and report others' flows in it. Others may write to mcastd's first table."""
        switch = connection.switch
        pipeline = Pipeline(audit.groups, lambda number: self._queries.kind(Port(switch, number)) is not None)
        self.pipelines[switch] = pipeline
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
            if Table.CLASSIFY <= flow.table <= self._queries.entries.last_table:
                pipeline.add(flow)
            if Table.CLASSIFY < flow.table <= self._queries.entries.last_table:
                what = f"holds {self._queries.entries.describe(flow)}, with another cookie, which no audit will remove"
                self._report("stray", connection.switch, what)

    def _follow(self, demand: Demand) -> None:
        queries, stream = self._queries, demand.stream
        entry = queries.entry_points[stream]
        name = queries.name_stream(stream)
        if queries.kind(entry.port) is not PortKind.EDGE:  # a channel holds it while its sender is unplugged
            return
        packet = ingress_match(stream, entry)._replace(ip_proto=PROTO_UDP, eth_dst=group_mac(stream.group))
        found = trace(self.pipelines, self._links, queries.outlet(entry.port), packet)
        found.exits = [(queries.edge_of(port), copy) for port, copy in found.exits]
        self.streams += not found.unread
        if found.loop:
            self._report("loop", found.loop.switch, f"{name} comes round again on {self._port(found.loop)}", stream)
        if queries.edge_mtu(entry.port):  # an MTU that is only assumed proves no fault
            for link in small_links_of(queries, demand):
                self._report("mtu", link.tail, f"{describe_small_link(queries, link)}, and {name} crosses it", stream)
        self._check_copies(demand, packet, found)

    def _check_copies(self, demand: Demand, sent: Match, found: Trace) -> None:
        """Compare the copies that leave the fabric with those that are due, by port and VLAN."""
        queries = self._queries
        stream = demand.stream
        name = queries.name_stream(stream)
        due = Counter(self._viewers(demand))
        exits = [(port, self._vlan_of(copy, port), copy) for port, copy in found.exits]
        copies = Counter((port, vlan) for port, vlan, _ in exits if queries.kind(port) is not PortKind.TRUNK)
        for (port, vlan), count in copies.items():
            leaves = f"{name} leaves by {self._port(port)}{_on_other_vlan(stream, vlan)}"
            if (port, vlan) not in due and not self._may_get(demand, port, vlan):
                self._report("leak", port.switch, f"{leaves}, which did not ask for it", stream)
            elif count > due.get((port, vlan), count):
                self._report("duplicate", port.switch, f"{leaves} {count} times", stream)
        if found.unread:
            return
        arrived = {(port, vlan) for port, vlan, copy in exits if self._is_whole(copy, sent, stream, port, vlan)}
        for port, vlan in sorted(due.keys() - arrived, key=lambda viewer: (viewer[0], viewer[1] or 0)):
            switch, where = self._end(demand, port, found)
            viewer = queries.describe(port) + _on_other_vlan(stream, vlan)
            self._report("black-hole", switch, f"{name} does not reach {viewer}: {where}", stream)

    def _viewers(self, demand: Demand) -> Iterator[tuple[Port, Vlan]]:
        """Yield each viewer's port and VLAN, once for every copy that the daemon means it to get."""
        queries = self._queries
        for leg in demand.legs:
            for egress in queries.engine.active_tree(leg).egresses:
                for port in dict.fromkeys(queries.served_ports(demand, egress)):
                    vlans = filter(queries.policy(port).carries, queries.relays.served_vlans(demand, port))
                    yield from ((port, vlan) for vlan in vlans)

    def _vlan_of(self, copy: Match, port: Port) -> Vlan:
        """Return the VLAN on which a port's hosts get a copy."""
        return (copy.vlan_vid or 0) & _VLAN_ID_BITS or self._queries.policy(port).access

    def _may_get(self, demand: Demand, port: Port, vlan: Vlan) -> bool:
        """Return whether a port has asked for a stream on a VLAN, or lies behind a switch that has yet to connect."""
        is_behind = port.switch in self._queries.engine.unresolved(demand.legs[0]).behind
        is_viewer = port.number in self._queries.viewers(demand.stream).get(port.switch, ())
        return is_behind or (is_viewer and vlan in self._queries.relays.vlans_at(demand.stream, port))

    def _is_whole(self, copy: Match, sent: Match, stream: Stream, port: Port, vlan: Vlan) -> bool:
        """Return whether a copy is what was sent, with its VLAN's tag, and the fabric's MAC address if it is routed."""
        relay = self._queries.relays.table.carrying(stream, vlan)
        if relay and relay.routed:
            sent = sent._replace(eth_src=own_mac(Port(port.switch, 0)))
        wire_vlan = vlan_vid(self._queries.policy(port).wire_vlan_of(vlan))
        # An untagged stream may have been sent with a priority tag.
        is_as_sent = stream.vlan is None and vlan is None and copy.vlan_vid == sent.vlan_vid
        return copy == sent._replace(in_port=None, vlan_vid=sent.vlan_vid if is_as_sent else wire_vlan)

    def _end(self, demand: Demand, port: Port, found: Trace) -> tuple[SwitchId, str]:
        """Return the last switch on a viewer's path that the packet reached, and what became of the packet there."""
        tree = next(t for t in map(self._queries.engine.active_tree, demand.legs) if port.switch in t.egresses)
        switch = [demand.root, *(link.head for link in tree.path_to(port.switch) if link.head in found.ends)][-1]
        table, flow = found.ends[switch]
        first = self._queries.entries.first_table
        return (
            switch,
            f"it ends in {self._queries.entries.describe(flow)}"
            if flow
            else f"table {table + first} has no entry for it",
        )

    def _flood(self) -> None:
        """Follow one broadcast, which finds any loop in the flood tree."""
        records = (
            (port, self._queries.port(port)) for switch in self.pipelines for port in self._queries.ports(switch)
        )
        edges = ((port, record) for port, record in records if record and record.is_edge and record.policy.admits(None))
        for port, record in islice(edges, 1):
            packet = Match(eth_src=record.info.mac, eth_type=ETH_ARP, vlan_vid=0, eth_dst=b"\xff" * 6)
            if loop := trace(self.pipelines, self._links, self._queries.outlet(port), packet).loop:
                self._report("loop", loop.switch, f"a broadcast comes round again on {self._port(loop)}")

    def _port(self, port: Port) -> str:
        return self._queries.port_name(port)

    def _report(self, kind: str, switch: SwitchId, what: str, stream: Stream | None = None) -> None:
        name = self._queries.switch_name(switch)
        self.problems.append(
            {
                "kind": kind,
                "switch": name,
                "stream": stream and identify(self._queries, stream),
                "message": f"{name}: {what}",
            }
        )

"""The least that a controller can do: wait for a report or a PORT_STATUS, and send bytes that it prepared.

It knows the fabric in advance: a ring in which s1 has the sender, and s4 the viewer. Its entries are mcastd's, so
that the switches do the same work for both. It asks for no barrier.

Usage: minimal.py GROUP SOURCE MAC, with {port name: number} as JSON in a last argument.
"""

import itertools
import json
import select
import socket
import sys
from typing import TypeAlias

from mcastd.config.descriptions import ConfigDescriptions
from mcastd.config.sections import Config
from mcastd.engine.algorithms.tree import Tree
from mcastd.forwarding import ports, streams
from mcastd.forwarding.entries import Flow, Placement, Table
from mcastd.forwarding.matches import outputs
from mcastd.forwarding.port_meters import Meters
from mcastd.model.ports import Port, PortKind
from mcastd.model.streams import TAG_PREFIX, EntryPoint, Stream
from mcastd.model.topology import Link
from mcastd.southbound.codec import encode

PATHS = (1, 2, 3, 4), (1, 6, 5, 4)
_FEATURES_REPLY, _ECHO_REQUEST, _PACKET_IN, _PORT_STATUS = 6, 2, 10, 12

_Writes: TypeAlias = list[tuple[int, bytes]]


def _adds(placements: list[Placement]) -> _Writes:
    return [(switch, encode.add_flow(0, flow)) for switch, flow in placements if isinstance(flow, Flow)]


def _deletes(placements: list[Placement]) -> _Writes:
    return [(switch, encode.delete_flow(0, flow)) for switch, flow in placements if isinstance(flow, Flow)]


def _joined(writes: _Writes) -> _Writes:
    return [(switch, b"".join(data for _, data in some)) for switch, some in itertools.groupby(writes, lambda w: w[0])]


class _Controller:
    """Carries one stream, which is joined, cut, and left."""

    def __init__(self, stream: Stream, mac: bytes, numbers: dict[str, int]) -> None:
        self._stream = stream
        self._wanted = False
        self._numbers = numbers
        self._entry = EntryPoint(Port(1, numbers["s1-h1"]), mac)
        self._trees = [self._tree(path) for path in PATHS]
        self._tags = (TAG_PREFIX + number.to_bytes(3) for number in itertools.count(1))
        self._switches: dict[int, socket.socket] = {}

    def serve(self) -> None:
        listener = socket.create_server(("127.0.0.1", 6653))
        buffers: dict[socket.socket, bytes] = {}
        print("listening", flush=True)
        while True:
            for ready in select.select([listener, *buffers], [], [])[0]:
                if ready is listener:
                    peer = listener.accept()[0]
                    peer.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    peer.sendall(encode.HELLO + encode.INTRODUCTION)
                    buffers[peer] = b""
                elif data := ready.recv(65536):
                    data = buffers[ready] + data
                    while len(data) >= 8 and len(data) >= (length := int.from_bytes(data[2:4])):
                        self._handle(ready, data[:length])
                        data = data[length:]
                    buffers[ready] = data
                else:
                    del buffers[ready]

    def _handle(self, peer: socket.socket, message: bytes) -> None:
        if message[1] == _PACKET_IN and message[15] == Table.REPORTS:
            self._on_report(message[-8] == 4)  # the report's one record is TO_EX
        elif message[1] == _PORT_STATUS:
            self._on_port(bool(message[55] & 4))
        elif message[1] == _ECHO_REQUEST:
            peer.sendall(encode.echo_reply(int.from_bytes(message[4:8]), message[8:]))
        elif message[1] == _FEATURES_REPLY:
            self._switches[int.from_bytes(message[8:16])] = peer
            if len(self._switches) == len({*PATHS[0], *PATHS[1]}):
                self._send(self._base())
                self._start()
                print("ready", flush=True)

    def _send(self, writes: list[tuple[int, bytes]]) -> None:
        for switch, data in writes:
            self._switches[switch].sendall(data)

    def _root(self, stream: Stream, tag: bytes | None, tree: Tree) -> _Writes:
        return _adds(
            [(tree.root, streams.ingress_entry(stream, self._entry, [streams.Live(tag, tree)] if tag else [], 0))]
        )

    def _deliver(self, stream: Stream) -> list[Placement]:
        return streams.deliver_entries(stream, self._entry.mac, 4, outputs([self._numbers["s4-h4"]]))

    def _tree(self, path: tuple[int, ...]) -> Tree:
        number = self._numbers
        links = [Link(a, number[f"s{a}-s{b}"], b, number[f"s{b}-s{a}"]) for a, b in itertools.pairwise(path)]
        return Tree(1, {link.head: link for link in links}, frozenset(path[-1:]))

    def _base(self) -> list[tuple[int, bytes]]:
        flooded, policy = Config().special_groups().flooded_prefixes, ConfigDescriptions(Config()).default_policy
        placements = [placed for switch in self._switches for placed in ports.switch_entries(switch, flooded)]
        for name, number in self._numbers.items():
            kind = PortKind.EDGE if "-h" in name else PortKind.TRUNK
            placements += ports.port_entries(Port(int(name[1]), number), kind, policy, Meters(None, None, None))
        return _adds(placements)

    def _start(self) -> None:
        self._send(self._root(self._stream, None, Tree(1)))
        self._prepare()

    def _on_report(self, joins: bool) -> None:
        if joins != self._wanted:
            self._wanted = joins
            self._send(self._on_join if joins else self._on_leave)
            if not joins:
                self._prepare()

    def _on_port(self, live: bool) -> None:
        if self._wanted and not live:
            self._send(self._on_cut)
            self._on_cut: _Writes = []

    def _prepare(self) -> None:
        """Fresh tags each time, as mcastd uses. The backup goes in now, long before it is needed."""
        stream = self._stream
        first, second = self._trees
        tags = next(self._tags), next(self._tags)
        active, backup = streams.tree_entries(tags[0], first), streams.tree_entries(tags[1], second)
        self._on_join = _joined(_adds(self._deliver(stream) + active) + self._root(stream, tags[0], first))
        self._on_cut = self._root(stream, tags[1], second)
        self._on_leave = self._root(stream, None, Tree(1)) + _deletes(self._deliver(stream) + active + backup)
        self._send(_adds(backup))


if __name__ == "__main__":
    group, source, mac, numbers = sys.argv[1:]
    carried = Stream(None, socket.inet_aton(source), socket.inet_aton(group))
    _Controller(carried, bytes.fromhex(mac.replace(":", "")), json.loads(numbers)).serve()

"""All that is sent to a switch and changes no entry: packets, echo requests, and questions about counters.

None of it is queued. A switch that is disconnected, or is behind with its reading, does not get the message.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple
from weakref import WeakValueDictionary

from mcastd.forwarding.entries import Action, Flow, Match
from mcastd.model.ports import SwitchId
from mcastd.model.streams import Stream
from mcastd.southbound.codec import decode, encode
from mcastd.southbound.codec.messages import FlowsReply
from mcastd.southbound.connection import Connection
from mcastd.southbound.events import FlowsCounted, StreamCounted

_MAX_UNANSWERED = 1 << 16  # questions about streams, on one connection


class Counts(NamedTuple):
    flow: Flow
    packets: int
    octets: int


@dataclass
class Lookup:
    """A question about one entry, which is filled in as the switch answers."""

    sought: Flow
    found: Counts | None = None
    answered_at: float | None = None

    @property
    def done(self) -> bool:
        return self.answered_at is not None


class Requests:
    """Owns the questions about flow entries that await an answer, and the messages that `one_write` is gathering."""

    def __init__(self, current: Mapping[SwitchId, Connection], is_attached: Callable[[Connection], bool]) -> None:
        """`current` has each switch's connection. `is_attached` says whether its entries have been read."""
        self._current = current
        self._is_attached = is_attached
        self._lookups: WeakValueDictionary[tuple[Connection, int], Lookup] = WeakValueDictionary()
        self._stream_counts: dict[Connection, dict[int, tuple[Stream, Flow]]] = {}  # by the ID of each question
        self._gathered: dict[Connection, list[bytes]] | None = None

    @contextmanager
    def one_write(self) -> Iterator[None]:
        """Gather the messages that are sent inside this block, and send them at its end in one write to each switch."""
        gathered: dict[Connection, list[bytes]] = {}
        self._gathered = gathered
        try:
            yield
        finally:
            self._gathered = None
            for connection, messages in gathered.items():
                connection.offer(b"".join(messages))

    def send_packet(self, switch: SwitchId, actions: Iterable[Action], frame: bytes) -> bool:
        """Send a packet-out, and return whether it was sent."""
        connection = self._current.get(switch)
        message = encode.packet_out(actions, frame)
        return connection is not None and message is not None and self._offer(connection, message)

    def send_echo(self, switch: SwitchId, now: float | None = None) -> None:
        """Send an echo request. If `now` is given, the answer carries that time back."""
        if connection := self._current.get(switch):
            self._offer(connection, encode.ECHO_REQUEST if now is None else encode.timed_echo(now))

    def read_port_counters(self, switch: SwitchId) -> None:
        if connection := self._current.get(switch):
            connection.offer(encode.READ_PORT_COUNTERS)

    def read_meter_counters(self, switch: SwitchId) -> None:
        if connection := self._current.get(switch):
            self._offer(connection, encode.READ_METER_COUNTERS)

    def read_counters(self, switch: SwitchId, table: int) -> int | None:
        """Ask for the counters of a table's entries. Return the ID of the question, if it could be sent."""
        connection = self._current.get(switch)
        return self._ask_about(connection, Flow(table, 0, Match())) if connection else None

    def count_stream(self, stream: Stream, switch: SwitchId, flow: Flow) -> None:
        """Ask how many packets have matched one of a stream's entries. The answer is a `StreamCounted`."""
        if (connection := self._current.get(switch)) and (xid := self._ask_about(connection, flow)):
            asked = self._stream_counts.setdefault(connection, {})
            asked[xid] = stream, flow
            if len(asked) > _MAX_UNANSWERED:
                del asked[next(iter(asked))]

    def look_up(self, switch: SwitchId, flow: Flow) -> Lookup | None:
        """Ask about one entry. Return None if the question could not be sent."""
        if (connection := self._current.get(switch)) and (xid := self._ask_about(connection, flow)):
            lookup = self._lookups[connection, xid] = Lookup(flow)
            return lookup
        return None

    def on_reply(self, connection: Connection, reply: FlowsReply) -> StreamCounted | FlowsCounted | None:
        """Take an answer to `look_up`, `count_stream` or `read_counters`. Return the event for the last two."""
        if lookup := self._lookups.get((connection, reply.xid)):
            lookup.answered_at = None if reply.more else connection.heard_at
            lookup.found = _find(lookup.sought, reply, connection) or lookup.found
            return None
        if asked := self._stream_counts.get(connection, {}).pop(reply.xid, None):
            stream, flow = asked
            counts = _find(flow, reply, connection)
            return StreamCounted(stream, counts.packets if counts else 0)
        counted = [
            (_match_of(decode.without_instructions(entry)), packets, octets)
            for entry, packets, octets, layout in decode.listed(reply)
            if layout is not None
        ]
        return FlowsCounted(connection.switch, reply.xid, not reply.more, counted)

    def on_closed(self, connection: Connection) -> None:
        self._stream_counts.pop(connection, None)

    def _ask_about(self, connection: Connection, flow: Flow) -> int | None:
        """Ask for the entries that match at least what `flow` does. Return the ID of the question, if it was sent."""
        xid = connection.next_xid()
        question = encode.read_flows(xid, flow.table + connection.first_table, flow.match)
        return xid if self._is_attached(connection) and self._offer(connection, question) else None

    def _offer(self, connection: Connection, message: bytes) -> bool:
        if self._gathered is None:
            return connection.offer(message)
        self._gathered.setdefault(connection, []).append(message)
        return connection.writable


def _find(sought: Flow, reply: FlowsReply, connection: Connection) -> Counts | None:
    for entry, packets, octets, _ in decode.listed(reply):
        flow = decode.read_flow(entry, connection.first_table)
        if flow.key == sought.key:
            return Counts(flow, packets, octets)
    return None


@lru_cache(maxsize=1 << 15)
def _match_of(entry: bytes) -> Match:
    """Decode a listed entry's match. Leave its actions out: they change with each tree, and would fill the cache."""
    return decode.read_flow(entry).match

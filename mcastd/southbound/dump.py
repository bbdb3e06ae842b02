"""Reading the entries that a switch holds, over as many multipart replies as that takes."""

from collections import deque
from collections.abc import Iterator

from mcastd.forwarding.entries import Flow, Group, Match, Meter
from mcastd.southbound.codec import decode, encode, messages
from mcastd.southbound.codec.messages import Message, ProtocolError
from mcastd.southbound.connection import Connection

_MAX_SIZE = 128 << 20  # bytes. That is about a million entries
_METER_SIZE = 24
_GROUP_SIZE = 112
_TIMEOUT_TICKS = 10
_AT_ONCE = 160  # the known entries that one piece of work takes
_NEW = 4  # an entry that must be decoded counts for this many more


class Dump:
    """Owns one listing of a switch's flows, groups and meters, from the request until the last entry is decoded."""

    def __init__(self, connection: Connection, known: dict[int, Flow], any_cookie: bool = False) -> None:
        """Ask the switch for its entries. `known` has entries by the hash of their bytes, which need no decoding."""
        self.flows: list[Flow] = []
        self.meters: list[Meter] = []
        self.groups: list[Group] = []
        self.layouts: set[int] = set()  # the versions that the flows' cookies give
        self.decoded: dict[int, Flow] = {}  # by the hash of each one's bytes
        self._undecoded: deque[Iterator[messages.Listed]] = deque()
        self._size = 0
        self.foreign: list[bytes] = []
        self._known = known
        self._first_table = connection.first_table
        self._flows_xid = connection.next_xid()
        self._awaited = {self._flows_xid}
        self._silent_ticks = 0
        connection.send(encode.read_flows(self._flows_xid, encode.ALL_TABLES, Match(), any_cookie))
        if connection.max_meter:
            xid = connection.next_xid()
            self._awaited.add(xid)
            connection.send(encode.read_meters(xid))
        if connection.has_fast_failover:
            xid = connection.next_xid()
            self._awaited.add(xid)
            connection.send(encode.read_groups(xid))

    @property
    def has_work(self) -> bool:
        return bool(self._undecoded) or not self._awaited

    @property
    def done(self) -> bool:
        return not (self._awaited or self._undecoded)

    def on_message(self, message: Message) -> bool:
        """Take a message if it is an answer to this dump, and return whether it was."""
        match message:
            case messages.FlowsReply(xid, more, body) if xid in self._awaited:
                self._undecoded.append(decode.listed(message))
                self._size += len(body)
            case messages.MetersReply(xid, more, meters) if xid in self._awaited:
                self.meters += meters
                self._size += _METER_SIZE * len(meters)
            case messages.GroupsReply(xid, more, groups) if xid in self._awaited:
                self.groups += groups
                self._size += _GROUP_SIZE * len(groups)
            case messages.Error(xid, reason) if xid == self._flows_xid:
                raise ProtocolError(f"the switch won't list its flows: {reason}")
            case messages.Error(xid) if xid in self._awaited:
                more = False
            case _:
                return False
        self._silent_ticks = 0
        if not more:
            self._awaited.discard(xid)
        if self._size > _MAX_SIZE:
            raise ProtocolError(f"the switch lists more than {_MAX_SIZE >> 20} MiB of entries")
        return True

    def decode_some(self) -> None:
        work = _AT_ONCE
        while self._undecoded:
            for entry, _, _, layout in self._undecoded[0]:
                work -= 1
                if layout is None:
                    self.foreign.append(entry)
                else:
                    digest = hash(entry)
                    flow = self._known.get(digest)
                    if flow is None:
                        flow = decode.read_flow(entry, self._first_table)
                        work -= _NEW
                    self.decoded[digest] = flow = self._on_flow(flow)
                    self.flows.append(flow)
                    self.layouts.add(layout)
                if work <= 0:
                    return
            self._undecoded.popleft()

    def on_tick(self) -> None:
        self._silent_ticks += 1
        if self._awaited and self._silent_ticks >= _TIMEOUT_TICKS:
            raise ProtocolError(f"the switch did not list its entries in {_TIMEOUT_TICKS} s")

    def _on_flow(self, flow: Flow) -> Flow:
        return flow

"""Reading the entries that a switch holds, over as many multipart replies as that takes."""

from mcastd.forwarding.entries import Flow, Match, Meter
from mcastd.southbound.codec import decode, encode, messages
from mcastd.southbound.codec.messages import Message, ProtocolError
from mcastd.southbound.connection import Connection

_MAX_ENTRIES = 1_000_000
_PATIENCE_TICKS = 10


class Readback:
    def __init__(self, connection: Connection) -> None:
        self.flows: list[Flow] = []
        self.meters: list[Meter] = []
        self.removals: list[messages.FlowRemoved] = []  # these may be newer than the list
        self._first_table = connection.first_table
        self._flows_xid = connection.next_xid()
        self._awaited = {self._flows_xid}
        self._silent_ticks = 0
        connection.send(encode.read_flows(self._flows_xid, encode.ALL_TABLES, Match()))
        if connection.max_meter:
            xid = connection.next_xid()
            self._awaited.add(xid)
            connection.send(encode.read_meters(xid))

    @property
    def done(self) -> bool:
        return not self._awaited

    def on_message(self, message: Message) -> None:
        match message:
            case messages.FlowsReply(xid, more, flows) if xid in self._awaited:
                self.flows += [decode.read_flow(listed.entry, self._first_table) for listed in flows]
            case messages.MetersReply(xid, more, meters) if xid in self._awaited:
                self.meters += meters
            case messages.Error(xid, reason) if xid == self._flows_xid:
                raise ProtocolError(f"the switch won't list its flows: {reason}")
            case messages.Error(xid) if xid in self._awaited:
                more = False
            case messages.FlowRemoved() if len(self.removals) < _MAX_ENTRIES:
                self.removals.append(message)
                return
            case _:
                return
        self._silent_ticks = 0
        if not more:
            self._awaited.discard(xid)
        if len(self.flows) + len(self.meters) > _MAX_ENTRIES:
            raise ProtocolError(f"the switch lists more than {_MAX_ENTRIES} entries")

    def on_tick(self) -> None:
        self._silent_ticks += 1
        if self._silent_ticks >= _PATIENCE_TICKS:
            raise ProtocolError(f"the switch did not list its entries in {_PATIENCE_TICKS} s")

"""One simulated switch's flow, group and meter entries, kept as the bytes that they came in."""

import struct
from collections import Counter, defaultdict
from functools import lru_cache
from typing import NamedTuple

from mcastd.forwarding import loss_test
from mcastd.forwarding.entries import Flow, Match, Table
from mcastd.model.frames import ETH_LLDP
from mcastd.model.streams import TEST_TAG
from mcastd.southbound.codec.flows import decode_instructions, decode_match, encode_match

_FLOW_MOD = struct.Struct("!8xQQBBH2xH12xH4xH")
_LISTED = struct.Struct("!HB9xHH2xH4xQQQ")
_FILTER = struct.Struct("!16xB15xQQ")
_MATCH_AT = 48
_TEST_MATCH = len(encode_match(loss_test.counter(1).match))
_ADD, _DELETE_STRICT, _DELETE_METER, _DELETE_GROUP = 0, 4, 2, 2
_ALL_TABLES = 0xFF
_PACKET_RATE, _PACKET_SIZE = 400, 1358  # of every stream


class Loss(NamedTuple):
    share: float
    since: float


class Tables:
    def __init__(self) -> None:
        self.flow_mods: Counter[int] = Counter()  # for each table
        self.meter_mods = 0
        self.meters: dict[bytes, bytes] = {}
        self.groups: dict[bytes, bytes] = {}  # as they are listed. No frame follows them
        self.probed: set[tuple[int | None, bool]] = set()  # the ports with an entry for LLDP, and whether it bounces
        self.stopped: dict[bytes, float] = {}  # when each of these entries of the ingress table had its last packet
        self.losses: dict[int, Loss] = {}  # by the port at which packets fail to arrive
        self.test_frames: Counter[int] = Counter()  # that have arrived at each port
        self._flows: defaultdict[int, dict[bytes, dict[int, bytes]]] = defaultdict(dict)  # by match, and priority
        self._parents: dict[bytes, tuple[int, bytes]] = {}  # for each tag, its one way in, and its match

    def __len__(self) -> int:
        return sum(len(entries) for table in self._flows.values() for entries in table.values())

    def on_flow_mod(self, message: bytes) -> None:
        _, _, table, command, _, priority, _, length = _FLOW_MOD.unpack_from(message)
        match, flows = message[_MATCH_AT : _MATCH_AT + length + -length % 8], self._flows[table]
        self.flow_mods[table] += 1
        if command == _ADD:
            flows.setdefault(match, {})[priority] = message
        elif command != _DELETE_STRICT:
            raise ValueError(f"flow-mod command {command}; mcastd sends only adds and strict deletes")
        elif flows.get(match, {}).pop(priority, None) and not flows[match]:
            del flows[match]

        if table == Table.TREE and length == 22:  # in_port and eth_src
            if match in flows:
                self._parents[match[16:22]] = int.from_bytes(match[8:12]), match
            elif self._parents.get(match[16:22], (0, b""))[1] == match:
                del self._parents[match[16:22]]
        elif table == Table.CLASSIFY and (fields := decode_match(match, 0)[0]).eth_type == ETH_LLDP:
            (self.probed.add if match in flows else self.probed.discard)((fields.in_port, fields.eth_src is not None))

    def on_meter_mod(self, message: bytes) -> None:
        self.meter_mods += 1
        if message[9] == _DELETE_METER:
            self.meters.pop(message[12:16], None)
        else:
            self.meters[message[12:16]] = (len(message) - 8).to_bytes(2) + message[10:]

    def on_group_mod(self, message: bytes) -> None:
        if message[9] == _DELETE_GROUP:
            self.groups.pop(message[12:16], None)
        else:
            self.groups[message[12:16]] = (len(message) - 8).to_bytes(2) + message[10:]

    def find(self, table: int, match: bytes) -> Flow | None:
        """The actions and the next table of the entry with just this match."""
        entries = self._flows[table].get(match)
        return _instructions(entries[max(entries)][_MATCH_AT + len(match) :]) if entries else None

    def find_tag(self, tag: bytes) -> tuple[int, Flow | None]:
        """The port that a tag is taken from, and its entry."""
        port, match = self._parents.get(tag, (0, b""))
        return port, self.find(Table.TREE, match)

    def listed(self, request: bytes, now: float) -> list[bytes]:
        """The items of the reply to a request for flow statistics."""
        wanted_table, wanted_cookie, mask = _FILTER.unpack_from(request)
        fields = {at: value for at, value in enumerate(decode_match(request, _MATCH_AT)[0]) if value not in (None, b"")}
        items = []
        for table in list(self._flows) if wanted_table == _ALL_TABLES else [wanted_table]:
            flows = self._flows[table]
            exact = request[_MATCH_AT:]
            for match, entries in [(exact, flows[exact])] if fields and exact in flows else flows.items():
                if fields and not fields.items() <= set(enumerate(_match(match))):
                    continue
                packets = self._packets(table, match, now)
                for message in entries.values():
                    cookie, _, _, _, idle, priority, flags, _ = _FLOW_MOD.unpack_from(message)
                    if not (cookie ^ wanted_cookie) & mask:
                        head = len(message), table, priority, idle, flags, cookie, packets, packets * _PACKET_SIZE
                        items.append(_LISTED.pack(*head) + message[_MATCH_AT:])
        return items

    def _packets(self, table: int, match: bytes, now: float) -> int:
        """Every stream's entries count at the same rate, but for those that have stopped or are behind a loss."""
        if table == Table.INGRESS:
            return int(self.stopped.get(match, now) * _PACKET_RATE)
        port = int.from_bytes(match[8:12])
        if table == Table.TREE and (loss := self.losses.get(port)):
            return int((now - loss.share * (now - loss.since)) * _PACKET_RATE)
        if table == Table.CLASSIFY and match[16:22] == TEST_TAG and len(match) == _TEST_MATCH:
            return int(self.test_frames[port] * (1 - self.losses.get(port, Loss(0, 0)).share))
        return int(now * _PACKET_RATE) if table in (Table.TREE, Table.DELIVER) else 0


@lru_cache(maxsize=1 << 16)
def _instructions(data: bytes) -> Flow:
    return Flow(0, 0, Match(), *decode_instructions(data))


@lru_cache(maxsize=1 << 16)
def _match(data: bytes) -> Match:
    return decode_match(data, 0)[0]

"""PIM hellos (RFC 7761, 4.9.2), which show where a router is."""

import struct
from math import inf

from mcastd.model.addresses import IPV6
from mcastd.model.frames import PROTO_PIM, Datagram, MalformedError, checksum

_HELLO = 0x20  # version 2, type 0
_HOLDTIME = 1
DEFAULT_HOLDTIME = 105


def holdtime(datagram: Datagram) -> float | None:
    """For how long the router says that it is there. None is any other message."""
    data = datagram.payload
    if len(data) < 4 or data[0] != _HELLO or datagram.fragment:
        return None
    pseudo = datagram.source + datagram.destination + struct.pack("!II", len(data), PROTO_PIM)
    if checksum(pseudo + data if len(datagram.source) == IPV6 else data):
        raise MalformedError("bad PIM checksum")
    at = 4
    while at + 6 <= len(data):
        kind, length, value = struct.unpack_from("!HHH", data, at)
        if (kind, length) == (_HOLDTIME, 2):
            return inf if value == 0xFFFF else float(value)
        at += 4 + length
    return DEFAULT_HOLDTIME

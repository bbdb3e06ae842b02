"""Discovery probes: ordinary LLDP (IEEE 802.1AB) that says where and when it was sent, under a keyed hash.

A border's hello also names its port and its daemon, for the neighbour, who has another key and takes that on trust.

The signed text travels in the System Description, so that a probe needs no OUI and stays readable in tcpdump.
"""

import hashlib
import hmac
import re
from collections.abc import Iterator
from enum import Enum, auto
from functools import lru_cache
from typing import NamedTuple

from mcastd.model.addresses import Mac, Vlan
from mcastd.model.frames import ETH_LLDP, Frame, MalformedError
from mcastd.model.ports import BOUNCE_MAC, BOUNCED_MAC, HELLO_MAC, Port, SwitchId
from mcastd.model.printable import printable

OTHER_KEY = "probe signed with another key"

NEAREST_BRIDGE = bytes.fromhex("0180c200000e")
_BROADCAST = b"\xff" * 6
# The types of TLV.
_END, _CHASSIS_ID, _PORT_ID, _TIME_TO_LIVE = 0, 1, 2, 3
_PORT_DESCRIPTION, _SYSTEM_NAME, _SYSTEM_DESCRIPTION, _CAPABILITIES = 4, 5, 6, 7
_LONGEST_NAME = 120  # bytes
_NO_PORT = 0  # OpenFlow counts from 1
_END_TLV = bytes(2)
_BRIDGE = 0x04
_LOCALLY_ASSIGNED = b"\x07"
_SIGNED = re.compile(rb"(mcastd ([0-9a-f]{1,16}) ([0-9a-f]{1,8}) ([0-9a-f]{1,16})(?: v([0-9]{1,4}))?) ([0-9a-f]{32})")


class ProbeReach(Enum):
    """How far a probe is meant to go. Its Ethernet addresses tell."""

    NEIGHBOUR = auto()  # to the daemon, from the switch at the other end
    AND_BACK = auto()  # that switch returns it, which needs no control connection there
    BROADCAST = auto()  # through outside switches, which stop ordinary LLDP


class Probe(NamedTuple):
    origin: Port
    sent: float
    reach: ProbeReach = ProbeReach.NEIGHBOUR
    vlan: Vlan = None  # the fabric's VLAN that a broadcast was sent for, whatever tag it has where it arrives


class BorderHello(NamedTuple):
    """What a border says of itself."""

    daemon: str
    port: str
    forwards: bool


class Probes:
    def __init__(self, key: bytes, epoch: float) -> None:
        """`epoch` turns the caller's clock into Unix time, so that a probe from before a reboot is seen as old."""
        self._keyed = hashlib.blake2b(key=key, digest_size=16)
        self._epoch = epoch

    def encode(self, probe: Probe, mac: Mac, more_tlvs: bytes = b"") -> bytes:
        (switch, number), sent, reach, vlan = probe
        claim = b"mcastd %x %x %x" % (switch, number, round((sent + self._epoch) * 1e6))
        if vlan is not None:
            claim += b" v%d" % vlan
        destination = _BROADCAST if reach is ProbeReach.BROADCAST else NEAREST_BRIDGE
        source = BOUNCE_MAC if reach is ProbeReach.AND_BACK else mac
        signed = _tlv(_SYSTEM_DESCRIPTION, claim + b" " + self._sign(claim))
        return b"".join((destination, source, _introduction(switch, number), signed, more_tlvs, _END_TLV))

    def encode_hello(self, port: Port, hello: BorderHello, now: float) -> bytes:
        names = _tlv(_PORT_DESCRIPTION, hello.port.encode()[:_LONGEST_NAME])
        names += _tlv(_SYSTEM_NAME, hello.daemon.encode()[:_LONGEST_NAME])
        return self.encode(Probe(port, now), HELLO_MAC, names + capabilities(hello.forwards))

    def encode_keepalive(self, switch: SwitchId, block: int, now: float) -> bytes:
        """Make a frame that is to be bounced. It names no port, so it is never taken for a fresh probe."""
        probe = Probe(Port(switch, _NO_PORT), now, ProbeReach.AND_BACK)
        return self.encode(probe, BOUNCE_MAC, _tlv(_PORT_DESCRIPTION, b"keepalive %d" % block))

    def decode(self, frame: Frame) -> Probe | None:
        """Read a probe, or return None for another device's LLDP. Raises MalformedError for a wrong signature."""
        reach = ProbeReach.BROADCAST if frame.destination == _BROADCAST else ProbeReach.NEIGHBOUR
        if frame.source == BOUNCED_MAC:
            reach = ProbeReach.AND_BACK
        if (signed := _SIGNED.search(frame.payload)) is None:
            return None
        claim, switch, number, micros, vlan, signature = signed.groups()
        if not hmac.compare_digest(signature, self._sign(claim)):
            raise MalformedError(OTHER_KEY)
        origin = Port(int(switch, 16), int(number, 16))
        return Probe(origin, int(micros, 16) / 1e6 - self._epoch, reach, int(vlan) if vlan else None)

    def _sign(self, claim: bytes) -> bytes:
        digest = self._keyed.copy()
        digest.update(claim)
        return digest.hexdigest().encode()


def bounced(frame: bytes) -> bytes:
    """Return a frame as it comes back from a switch that has bounced it."""
    return frame[:6] + BOUNCED_MAC + frame[12:]


def capabilities(forwards: bool) -> bytes:
    """Return the TLV that says that its sender is a bridge, and whether it forwards on this port."""
    return _tlv(_CAPABILITIES, _BRIDGE.to_bytes(2) + (_BRIDGE if forwards else 0).to_bytes(2))


def decode_hello(frame: Frame) -> BorderHello:
    values = dict(_tlvs(frame.payload))
    daemon, port = (
        printable(values.get(kind, b"")[:_LONGEST_NAME].decode(errors="replace"))
        for kind in (_SYSTEM_NAME, _PORT_DESCRIPTION)
    )
    if not (daemon and port):
        raise MalformedError("hello without names")
    return BorderHello(daemon, port, forwards=not is_from_station(frame))


def is_from_station(frame: Frame) -> bool:
    """Return whether another device's LLDP lists its capabilities, and no bridging is enabled among them."""
    return any(
        kind == _CAPABILITIES and not int.from_bytes(value[-2:]) & _BRIDGE for kind, value in _tlvs(frame.payload)
    )


@lru_cache(maxsize=1 << 14)
def _introduction(switch: int, number: int) -> bytes:
    """The Ethernet type, and the TLVs that all LLDP begins with."""
    return (
        ETH_LLDP.to_bytes(2)
        + _tlv(_CHASSIS_ID, _LOCALLY_ASSIGNED + b"dpid:%016x" % switch)
        + _tlv(_PORT_ID, _LOCALLY_ASSIGNED + b"%d" % number)
        + _tlv(_TIME_TO_LIVE, (120).to_bytes(2))
    )


def _tlvs(payload: bytes) -> Iterator[tuple[int, bytes]]:
    at = 0
    while at + 2 <= len(payload):
        kind, length = divmod(int.from_bytes(payload[at : at + 2]), 512)
        if kind == _END:
            return
        yield kind, payload[at + 2 : at + 2 + length]
        at += 2 + length


def _tlv(kind: int, value: bytes) -> bytes:
    return (kind << 9 | len(value)).to_bytes(2) + value

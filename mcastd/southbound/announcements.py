"""What a daemon tells the other controllers of a switch about itself.

It goes in a packet-out to the port CONTROLLER. The switch hands that to each controller that is not a slave, as a
packet-in from the port CONTROLLER. No host's frame arrives from there, so an announcement needs no signature.
"""

import struct
from enum import IntEnum
from typing import NamedTuple

from mcastd.model.printable import printable

# Two null addresses, the Ethernet type that IEEE 802 leaves for local use, and a name for this format.
_HEADER = bytes(12) + bytes.fromhex("88b5") + b"mcastd/1"
_FIELDS = struct.Struct("!QBQ100s")  # a later release may add more behind these


class Stance(IntEnum):
    """What a daemon does with the switch that carries its announcement. A higher stance wins that switch."""

    ASIDE = 0  # it leaves all of its switches to another daemon
    LISTENING = 1  # it will serve this switch unless another daemon answers
    SERVING = 2
    LEADING = 3  # it is the leader of a cluster, and never stands aside


class Identity(NamedTuple):
    """One run of one daemon."""

    instance: int  # 64 random bits
    name: str  # by which an operator can find it
    epoch: float  # turns its clock into Unix time


class Announcement(NamedTuple):
    instance: int
    name: str
    stance: Stance
    since: int  # when it got its first switch, in microseconds of Unix time

    def outranks(self, other: "Announcement") -> bool:
        """Return whether this daemon keeps the switch. Both come to the same answer, even if their clocks differ."""
        if self.stance != other.stance:
            return self.stance > other.stance
        return (self.since, self.instance) < (other.since, other.instance)


def encode(announcement: Announcement) -> bytes:
    instance, name, stance, since = announcement
    return _HEADER + _FIELDS.pack(instance, stance, since, name.encode(errors="replace"))


def decode(frame: bytes) -> Announcement | None:
    """Read an announcement. None is a frame that some other controller sent."""
    if not frame.startswith(_HEADER):
        return None
    try:
        instance, stance, since, name = _FIELDS.unpack_from(frame, len(_HEADER))
        return Announcement(instance, printable(name.rstrip(b"\0").decode(errors="replace")), Stance(stance), since)
    except (struct.error, ValueError):
        return None

"""Streams, where they enter, and the tags that their trees carry."""

from typing import NamedTuple, TypeAlias

from mcastd.model.addresses import Address, Mac, Vlan
from mcastd.model.ports import Port

Tag: TypeAlias = Mac

# Both prefixes are locally administered and unicast. A host's random MAC has one chance in four million to start so.
DETOUR_PREFIX = bytes.fromhex("0e6d67")  # of the Ethernet destination of a frame that is on a detour
TAG_PREFIX = bytes.fromhex("0e6d63")
TEST_TAG = TAG_PREFIX + bytes(3)  # of the frames that test a link for loss. No tree is given it

UNKNOWN_MAC = bytes(6)  # stands in for the sender's in the entries of a booked stream, until that is learnt

# A switch answers a barrier before its datapath has changed, and packets are still on their way. So wait this long
# before sending traffic by new entries, and before removing those that traffic has left.
SETTLE_TIME = DRAIN_TIME = 0.1


class Stream(NamedTuple):
    vlan: Vlan
    source: Address
    group: Address
    instance: int = 0  # a stream that enters several parts of the fabric has an instance in each

    @property
    def base(self) -> "Stream":
        """The stream as packets and entries show it, which is without its instance."""
        return self._replace(instance=0) if self.instance else self


class EntryPoint(NamedTuple):
    port: Port
    mac: Mac
    wire_vlan: Vlan = None  # the VLAN ID that its frames have there


def is_stand_in(stream: Stream, entry: EntryPoint) -> bool:
    """Return whether a stream is a booking's placeholder: its sender's MAC or IP address has yet to be learnt."""
    return entry.mac == UNKNOWN_MAC or not any(stream.source)

"""The owners of entries. Each entry that a switch should hold has exactly one, and `desired.py` computes its entries.

Owners are tuples, which hash quickly. The last field keeps two kinds with the same other fields from being equal.
"""

from typing import NamedTuple, TypeAlias

from mcastd.bridging.hosts import HostKey
from mcastd.model.addresses import Mac, Vlan
from mcastd.model.ports import Port, SwitchId
from mcastd.model.streams import Stream, Tag


class SwitchBase(NamedTuple):
    """The classes of traffic, and each table's miss."""

    switch: SwitchId
    kind: str = "switch"


class PortBase(NamedTuple):
    """What one port may send, and its meters."""

    port: Port
    kind: str = "port"


class LossCounter(NamedTuple):
    """The entry that counts test frames on a trunk, while its link's loss is being tested."""

    port: Port
    kind: str = "loss counter"


class Ingress(NamedTuple):
    """A stream's entry at its root, and its meter."""

    stream: Stream
    kind: str = "ingress"


class Drops(NamedTuple):
    """The places where a stream is dropped, as a rival or because it was refused."""

    stream: Stream
    kind: str = "drops"


class Branches(NamedTuple):
    """A tree's entry on each switch but its root."""

    tag: Tag
    kind: str = "branches"


class DetourHops(NamedTuple):
    """A detour's entry on each switch after the first."""

    id: Mac
    kind: str = "detour"


class GroupOwner(NamedTuple):
    """One group, for a trunk or for two next hops."""

    switch: SwitchId
    id: int
    kind: str = "group"


class Delivery(NamedTuple):
    """The copies of a stream to the viewers of one switch."""

    stream: Stream
    switch: SwitchId
    kind: str = "delivery"


class RouterNotes(NamedTuple):
    """The routers that were learnt on a port, noted for the next run."""

    port: Port
    kind: str = "routers"


class TagNotes(NamedTuple):
    """The forms of VLAN tag that were learnt on a port, noted for the next run."""

    port: Port
    kind: str = "tag forms"


class Floods(NamedTuple):
    """A switch's part of the flood tree, and its floods on VLANs that no port names."""

    switch: SwitchId
    kind: str = "floods"


class VlanFloods(NamedTuple):
    switch: SwitchId
    vlan: Vlan
    kind: str = "VLAN floods"


class HostHome(NamedTuple):
    """A host's entries on its own switch."""

    key: HostKey
    kind: str = "host"


class HostElsewhere(NamedTuple):
    """A host's entry on each other switch."""

    key: HostKey
    kind: str = "host elsewhere"


class NextHop(NamedTuple):
    destination: SwitchId
    switch: SwitchId
    kind: str = "next hop"


class Unclaimed(NamedTuple):
    """What an earlier run left in a switch, until its real owner takes it or it proves to have none."""

    switch: SwitchId
    kind: str = "unclaimed"


Owner: TypeAlias = (
    SwitchBase
    | PortBase
    | LossCounter
    | Ingress
    | Drops
    | Branches
    | DetourHops
    | GroupOwner
    | Delivery
    | RouterNotes
    | TagNotes
    | Floods
    | VlanFloods
    | HostHome
    | HostElsewhere
    | NextHop
    | Unclaimed
)

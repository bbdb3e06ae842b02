"""Flow, group and meter entries as values, with nothing of the wire format."""

from collections.abc import Hashable
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple, TypeAlias

from mcastd.model.addresses import Address, Mac, Vlan
from mcastd.model.ports import SwitchId

IN_PORT = 0xFFFFFFF8
NORMAL = 0xFFFFFFFA
CONTROLLER = 0xFFFFFFFD
LAST_TABLE = 253  # OVS keeps the next for itself
_VLAN_PRESENT = 0x1000


class Table(IntEnum):
    CLASSIFY = 0
    INGRESS = 1
    TREE = 2
    DELIVER = 3
    REPORTS = 4
    LEARN = 5
    UNICAST = 6
    ROUTE = 7
    FLOOD = 8


_TREE, _DELIVER = Table.TREE.value, Table.DELIVER.value  # an enum's member is slow to look up


class Masked(NamedTuple):
    value: bytes
    mask: bytes


class Match(NamedTuple):
    """The fields that a flow entry matches on. A field that is None matches anything."""

    in_port: int | None = None  # a LAG's number stands for the metadata that `EnterLag` writes
    eth_src: Mac | Masked | None = None
    eth_type: int | None = None
    vlan_vid: int | None = None
    ip_proto: int | None = None
    ipv4_src: Address | Masked | None = None
    ipv4_dst: Address | Masked | None = None
    ipv6_src: Address | Masked | None = None
    ipv6_dst: Address | Masked | None = None
    icmpv6_type: int | None = None
    eth_dst: Mac | Masked | None = None
    other: bytes = b""  # fields read from a switch that mcastd never writes, kept so that it can delete the entry


@dataclass(frozen=True, slots=True)
class Output:
    port: int


@dataclass(frozen=True, slots=True)
class ToGroup:
    """Hand a copy to one of mcastd's groups. `group_ids.py` says which port that stands for."""

    id: int


@dataclass(frozen=True, slots=True)
class SetInPort:
    """Have the frame count as having arrived on another port. Only OVS can do this."""

    port: int


@dataclass(frozen=True, slots=True)
class SetSource:
    mac: Mac


@dataclass(frozen=True, slots=True)
class SetDestination:
    mac: Mac


@dataclass(frozen=True, slots=True)
class PushVlan:
    pass


@dataclass(frozen=True, slots=True)
class SetVlan:
    vlan: int


@dataclass(frozen=True, slots=True)
class PopVlan:
    pass


@dataclass(frozen=True, slots=True)
class DecrementTtl:
    """Lower the TTL or hop limit. If it was 1 or less, no later action is carried out."""


@dataclass(frozen=True, slots=True)
class SetDscp:
    dscp: int


@dataclass(frozen=True, slots=True)
class SetQueue:
    queue: int


@dataclass(frozen=True, slots=True)
class EnterLag:
    """Write the number of the LAG that a frame came in on into its metadata. This must be an entry's last action."""

    number: int


@dataclass(frozen=True, slots=True)
class Unknown:
    """An action or instruction read from a switch that mcastd never writes."""

    data: bytes


Action: TypeAlias = (
    Output
    | ToGroup
    | SetInPort
    | SetSource
    | SetDestination
    | PushVlan
    | SetVlan
    | PopVlan
    | DecrementTtl
    | SetDscp
    | SetQueue
    | EnterLag
    | Unknown
)


class Flow(NamedTuple):
    """A flow entry. With no action and no next table, it drops the frame."""

    table: int
    priority: int
    match: Match
    actions: tuple[Action, ...] = ()
    goto: int | None = None
    meter: int | None = None
    idle_timeout: int = 0

    @property
    def key(self) -> Hashable:
        """The entry's identity in a switch. A tree's is its tag alone, since two entries would double its packets."""
        if self.table == _TREE and self.match.eth_src is not None:
            return self.match.eth_src
        if self.table == _DELIVER and self.priority:  # all but its miss have the same
            return self.match
        return self[:3]  # the table, the priority and the match

    def shifted(self, by: int) -> "Flow":
        """Renumber its tables. They count from 0 inside the daemon, and from `openflow.first_table` on the wire."""
        return self._replace(table=self.table + by, goto=None if self.goto is None else self.goto + by) if by else self

    def does_all_of(self, other: "Entry") -> bool:
        """Whether it differs from `other` only by making more copies."""
        if not isinstance(other, Flow) or other.goto not in (None, self.goto):
            return False
        return self.match == other.match and set(other.actions) <= set(self.actions)


class Meter(NamedTuple):
    id: int
    rate: int  # a second
    burst: int
    kilobits: bool = False  # or else both count packets

    @property
    def key(self) -> Hashable:
        return self.id


class Bucket(NamedTuple):
    watch_port: int
    actions: tuple[Action, ...]


class Group(NamedTuple):
    """A FAST_FAILOVER group: the switch uses the first bucket whose port is live."""

    id: int
    buckets: tuple[Bucket, ...]

    @property
    def key(self) -> Hashable:
        return "group", self.id


Entry: TypeAlias = Flow | Meter | Group
Placement: TypeAlias = tuple[SwitchId, Entry]


def vlan_vid(vlan: Vlan) -> int:
    return 0 if vlan is None else _VLAN_PRESENT | vlan


def vlan_of(vid: int) -> Vlan:
    return vid & 0xFFF if vid & _VLAN_PRESENT else None

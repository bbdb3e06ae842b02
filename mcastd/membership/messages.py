"""What hosts and queriers say, in terms that IGMP and MLD share."""

from enum import Enum, IntEnum
from typing import NamedTuple

from mcastd.membership.filters import Filter
from mcastd.model.addresses import Address, Mac, Vlan
from mcastd.model.frames import TagForm
from mcastd.model.ports import Port


class Dialect(IntEnum):
    """What a host's protocol version can express. The values are IGMP's versions; MLD's are one less."""

    JOIN_ONLY = 1
    JOIN_LEAVE = 2
    SOURCE_FILTERS = 3


class RecordType(IntEnum):
    """RFC 3376, 4.2.12. RFC 3810 uses the same numbers."""

    IS_IN = 1
    IS_EX = 2
    TO_IN = 3
    TO_EX = 4
    ALLOW = 5
    BLOCK = 6


EXCLUDE_TYPES = RecordType.IS_EX, RecordType.TO_EX  # their sources are the ones that are not wanted


class Hiding(Enum):
    """Why a port may have other viewers than the hosts that are known."""

    OLD_VERSION = "old-version"  # an IGMPv1, IGMPv2 or MLDv1 host keeps quiet when another has spoken
    NO_ADDRESS = "no-address"  # as a snooping switch reports for its hosts
    SWITCH = "switch"  # LLDP shows one behind the port, and it may hold reports back
    PEER = "peer"  # another part reports for its hosts
    BORDER = "border"  # another domain does
    ROUTER = "router"
    STATIC = "static"
    TOO_MANY = "too-many"
    NOT_YET_KNOWN = "not-yet-known"  # hosts have yet to answer a query


class Record(NamedTuple):
    type: RecordType
    group: Address
    sources: frozenset[Address] = frozenset()

    @property
    def is_leave(self) -> bool:
        """Whether its sender wants nothing of the group any more."""
        return self.type is RecordType.TO_IN and not self.sources


def current_state(group: Address, wanted: Filter) -> Record:
    """Return the current-state record that reports a source filter."""
    return Record(RecordType.IS_EX if wanted.exclude else RecordType.IS_IN, group, wanted.sources)


class Report(NamedTuple):
    """An older host's report is IS_EX({}), and its leave is TO_IN({}) (RFC 3376, 7.3.2)."""

    dialect: Dialect
    records: tuple[Record, ...]


class Query(NamedTuple):
    group: Address | None  # None asks about every group
    max_response: float
    sources: tuple[Address, ...] = ()
    suppress: bool = False
    robustness: int = 0
    interval: float = 0
    dialect: Dialect = Dialect.SOURCE_FILTERS


class Solicitation(NamedTuple):
    """Asks multicast routers to advertise themselves (RFC 4286, 4)."""


class Reporter(NamedTuple):
    """Who sent a report, and how it was tagged."""

    mac: Mac
    address: Address
    wire_vlan: Vlan
    tag_form: TagForm


class Segment(NamedTuple):
    """Where one conversation between hosts and routers takes place."""

    port: Port
    vlan: Vlan
    family: int


class Send(NamedTuple):
    segment: Segment
    message: Report | Query | Solicitation
    to: Mac | None = None  # the one host that is to get it
    is_urgent: bool = False  # viewers lose their streams unless they answer this query

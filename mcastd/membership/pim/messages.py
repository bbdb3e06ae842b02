"""What PIM routers say to each other on a LAN, and the protocol's timers (RFC 7761, 4.9 and 4.11)."""

from typing import NamedTuple, TypeAlias

from mcastd.membership.messages import Segment
from mcastd.model.addresses import IPV4, Address, is_multicast

HELLO_PERIOD = 30.0
HELLO_HOLDTIME = 105.0
TRIGGERED_HELLO_DELAY = 5.0  # within which a router answers a new neighbour
JOIN_PERIOD = 60.0
JOIN_HOLDTIME = 210.0
ASSERT_TIME = 180.0
REJOIN_TIME = 1.5 * JOIN_PERIOD  # within which any router repeats its joins, even if nothing prompts it

Tree: TypeAlias = Address | None  # of a group: that of one source, or with None, the shared one
SHARED: Tree = None


class PruneDelay(NamedTuple):
    """How long a router needs to override another's prune, in seconds."""

    propagation: float = 0.5
    override: float = 2.5


class Hello(NamedTuple):
    """Each option that a router leaves out is None. A holdtime of 0 says goodbye."""

    holdtime: float = HELLO_HOLDTIME
    dr_priority: int | None = None
    generation_id: int | None = None
    prune_delay: PruneDelay | None = None
    secondary: tuple[Address, ...] = ()


class JoinEntries(NamedTuple):
    """The joined or the pruned entries of one group."""

    rp: Address | None = None  # (*,G), which names the RP
    sources: tuple[Address, ...] = ()  # (S,G)
    rpt_sources: tuple[Address, ...] = ()  # (S,G,rpt)

    @property
    def trees(self) -> tuple[Tree, ...]:
        return (SHARED, *self.sources) if self.rp else self.sources

    @property
    def size(self) -> int:
        return len(self.trees) + len(self.rpt_sources)


class GroupSet(NamedTuple):
    group: Address
    joins: JoinEntries = JoinEntries()
    prunes: JoinEntries = JoinEntries()


class JoinPrune(NamedTuple):
    upstream: Address  # the neighbour that is meant. All others overhear it
    holdtime: float
    groups: tuple[GroupSet, ...]


class Assert(NamedTuple):
    group: Address
    source: Address  # may be zeros, if it is about the shared tree
    is_rpt: bool
    preference: int
    metric: int

    @property
    def is_cancel(self) -> bool:
        """Whether its sender has stopped forwarding (RFC 7761, 4.6.4)."""
        return (self.is_rpt, self.preference, self.metric) == (True, 0x7FFF_FFFF, 0xFFFF_FFFF)


class SendPim(NamedTuple):
    segment: Segment
    source: Address
    message: Hello | JoinPrune


def is_unicast(address: Address) -> bool:
    return any(address) and not is_multicast(address)


def is_routable(group: Address) -> bool:
    """Return whether a group's scope is wider than one link."""
    return group[:3] != b"\xe0\0\0" if len(group) == IPV4 else group[1] & 0xF > 2

"""The protocol's timers (RFC 3376, 8), and the terms on which one port's reports are taken."""

from dataclasses import dataclass, field

from mcastd.membership.messages import Dialect


@dataclass(frozen=True, slots=True)
class MembershipSettings:
    query_interval: float = 125.0
    query_response_interval: float = 10.0
    last_member_query_interval: float = 1.0
    robustness: int = 2
    dialect: Dialect = Dialect.SOURCE_FILTERS  # the newest that the port speaks
    querying: bool = True  # false while another querier has won the election
    fast_leave: bool = False
    max_groups_per_port: int = 4096
    max_sources_per_group: int = 1024
    max_sources_per_port: int = 8192
    max_groups: int = 262_144
    max_sources: int = 1_048_576
    # These follow from the timers above. Every report reads them.
    membership_interval: float = field(init=False, repr=False, compare=False)
    last_member_query_time: float = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        membership_interval = self.robustness * self.query_interval + self.query_response_interval
        object.__setattr__(self, "membership_interval", membership_interval)
        object.__setattr__(self, "last_member_query_time", self.robustness * self.last_member_query_interval)

    @property
    def other_querier_interval(self) -> float:
        return self.robustness * self.query_interval + self.query_response_interval / 2


RFC_DEFAULTS = MembershipSettings()  # which a neighbour has unless it says otherwise

"""The protocol's timers (RFC 3376, 8), and the limits on what one port can ask for."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Settings:
    query_interval: float = 125.0
    query_response_interval: float = 10.0
    last_member_query_interval: float = 1.0
    robustness: int = 2
    max_groups_per_port: int = 4096
    max_sources_per_group: int = 1024
    max_sources_per_port: int = 8192

    @property
    def membership_interval(self) -> float:
        return self.robustness * self.query_interval + self.query_response_interval

    @property
    def last_member_query_time(self) -> float:
        return self.robustness * self.last_member_query_interval

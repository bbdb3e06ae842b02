"""How each range of groups is routed."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from mcastd.model.addresses import Address
from mcastd.model.prefixes import PrefixMap

PROTECTIONS = "backup", "none"


@dataclass(frozen=True, slots=True)
class Profile:
    routing: str = "steiner"
    pinned: bool = False
    protection: str = "backup"


class Profiles(PrefixMap[Mapping[str, Any]]):
    """Each prefix has the keys that it sets."""

    def of(self, group: Address) -> Profile:
        """For each key, the longest prefix that sets it wins."""
        return Profile(**{key: value for keys in self.matches(group) for key, value in keys.items()})

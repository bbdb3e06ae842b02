"""How each range of groups is routed."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from ipaddress import IPv4Network
from typing import Any

from mcastd.model.addresses import Address

PROTECTIONS = "backup", "none"


@dataclass(frozen=True, slots=True)
class Profile:
    routing: str = "steiner"
    pinned: bool = False
    protection: str = "backup"


class Profiles:
    def __init__(self, rules: Iterable[tuple[IPv4Network, Mapping[str, Any]]] = ()) -> None:
        """Each rule is a prefix, and the keys that it sets."""
        self._by_length: dict[int, dict[int, dict[str, Any]]] = {}
        for prefix, keys in sorted(rules, key=lambda rule: rule[0].prefixlen):
            spare = prefix.max_prefixlen - prefix.prefixlen
            self._by_length.setdefault(spare, {}).setdefault(int(prefix.network_address) >> spare, {}).update(keys)

    def of(self, group: Address) -> Profile:
        """For each key, the longest prefix that sets it wins."""
        keys: dict[str, Any] = {}
        for spare, rules in self._by_length.items():
            keys.update(rules.get(int.from_bytes(group) >> spare, ()))
        return Profile(**keys)

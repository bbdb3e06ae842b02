"""Looking an address up among prefixes of both families."""

from collections.abc import Iterable, Iterator
from ipaddress import IPv4Network, IPv6Network
from typing import Generic, TypeAlias, TypeVar

from mcastd.model.addresses import Address

Prefix: TypeAlias = IPv4Network | IPv6Network
V = TypeVar("V")


class PrefixMap(Generic[V]):
    """An immutable map from prefixes to values. A prefix may have several values, which keep their order.

    It owns one hash table for each prefix length in use, so a lookup costs the same however many prefixes there are.
    Two maps are equal if they have the same prefixes with the same values.
    """

    def __init__(self, items: Iterable[tuple[Prefix, V]] = ()) -> None:
        # By family, then by the number of host bits (the most first), then by the network bits.
        self._values: dict[int, dict[int, dict[int, list[V]]]] = {}
        self._cached_hash: int | None = None
        for prefix, value in sorted(items, key=lambda item: item[0].prefixlen):
            host_bits = prefix.max_prefixlen - prefix.prefixlen
            of_family = self._values.setdefault(prefix.max_prefixlen // 8, {})
            of_length = of_family.setdefault(host_bits, {})
            of_length.setdefault(int(prefix.network_address) >> host_bits, []).append(value)

    def __contains__(self, address: Address) -> bool:
        number = int.from_bytes(address)
        for host_bits, known in self._values.get(len(address), {}).items():  # noqa: SIM110 (`any` takes twice as long)
            if number >> host_bits in known:
                return True
        return False

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, PrefixMap):
            return NotImplemented
        return self is other or self._values == other._values

    def __hash__(self) -> int:
        """A hash of the prefixes alone, since the values need not be hashable."""
        if self._cached_hash is None:
            tables = [table for of_family in self._values.values() for table in of_family.values()]
            self._cached_hash = hash(frozenset(network for table in tables for network in table))
        return self._cached_hash

    def matches(self, address: Address, min_host_bits: int = 0) -> Iterator[V]:
        """The values of the prefixes that hold `address` and have `min_host_bits` or more, widest first."""
        number = int.from_bytes(address)
        for host_bits, known in self._values.get(len(address), {}).items():
            if host_bits >= min_host_bits:
                yield from known.get(number >> host_bits, ())

    def covering(self, prefix: Prefix) -> Iterator[V]:
        """The values of the prefixes that hold all of `prefix`, widest first."""
        return self.matches(prefix.network_address.packed, prefix.max_prefixlen - prefix.prefixlen)

    def covers(self, prefix: Prefix) -> bool:
        """Whether any one prefix holds all of `prefix`."""
        return any(True for _ in self.covering(prefix))


def prefix_set(prefixes: Iterable[Prefix]) -> PrefixMap[None]:
    """A map with no values, to ask whether an address is in any of `prefixes`."""
    return PrefixMap((prefix, None) for prefix in prefixes)


def format_prefix(prefix: Prefix) -> str:
    """The prefix as text, with no length if it is a single address."""
    return str(prefix.network_address if prefix.num_addresses == 1 else prefix)

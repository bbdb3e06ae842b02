"""Looking an address up among prefixes of both families."""

from collections.abc import Iterable, Iterator
from ipaddress import IPv4Network, IPv6Network
from typing import Generic, TypeAlias, TypeVar

from mcastd.model.addresses import Address

Prefix: TypeAlias = IPv4Network | IPv6Network
V = TypeVar("V")


class PrefixMap(Generic[V]):
    def __init__(self, items: Iterable[tuple[Prefix, V]] = ()) -> None:
        # By the size of an address, the bits that a prefix leaves over, and its other bits.
        self._values: dict[int, dict[int, dict[int, list[V]]]] = {}
        for prefix, value in sorted(items, key=lambda item: item[0].prefixlen):
            spare = prefix.max_prefixlen - prefix.prefixlen
            of_length = self._values.setdefault(prefix.max_prefixlen // 8, {}).setdefault(spare, {})
            of_length.setdefault(int(prefix.network_address) >> spare, []).append(value)

    def __contains__(self, address: Address) -> bool:
        number = int.from_bytes(address)
        for spare, known in self._values.get(len(address), {}).items():  # noqa: SIM110 (`any` takes twice as long)
            if number >> spare in known:
                return True
        return False

    def matches(self, address: Address, spare_bits: int = 0) -> Iterator[V]:
        """From the shortest prefix to the longest, of those that leave at least this many bits over."""
        number = int.from_bytes(address)
        for spare, known in self._values.get(len(address), {}).items():
            yield from known.get(number >> spare, ()) if spare >= spare_bits else ()


def prefix_set(prefixes: Iterable[Prefix]) -> PrefixMap[None]:
    return PrefixMap((prefix, None) for prefix in prefixes)


def format_prefix(prefix: Prefix) -> str:
    return str(prefix.network_address if prefix.num_addresses == 1 else prefix)

"""The ranges of groups that are treated specially: flooded ones, and source-specific ones (RFC 4604, RFC 4607)."""

from collections.abc import Iterable
from ipaddress import IPv4Network, IPv6Network, collapse_addresses, ip_network

from mcastd.membership.messages import Dialect, Record, RecordType
from mcastd.model.addresses import Address
from mcastd.model.prefixes import Prefix, PrefixMap, format_prefix, prefix_set

# These need no join (RFC 4541, 2.1.2), and neighbour discovery must work for hosts that send no MLD.
_LINK_LOCAL = ip_network("224.0.0.0/24"), ip_network("ff02::/16")


class Groups:
    """What the config says of each group, as a value."""

    def __init__(
        self, flooded: Iterable[Prefix], ssm: Iterable[Prefix], mappings: Iterable[tuple[Prefix, frozenset[Address]]]
    ) -> None:
        prefixes = [*_LINK_LOCAL, *flooded]
        self.flooded_prefixes: list[Prefix] = [  # none overlaps another
            *collapse_addresses(prefix for prefix in prefixes if isinstance(prefix, IPv4Network)),
            *collapse_addresses(prefix for prefix in prefixes if isinstance(prefix, IPv6Network)),
        ]
        self.flooded = prefix_set(self.flooded_prefixes)
        self._never_reported = prefix_set([_LINK_LOCAL[0], ip_network("ff02::1")])
        self.ssm = prefix_set(ssm)
        self._mappings = PrefixMap(mappings)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Groups) and vars(self) == vars(other)

    def ssm_sources(self, group: Address) -> frozenset[Address] | None:
        """Return the sources that an older host's join stands for. None if the group is not source-specific."""
        if group not in self.ssm:
            return None
        mapped = list(self._mappings.matches(group))
        return mapped[-1] if mapped else frozenset()

    def is_all_flooded(self, groups: Prefix) -> bool:
        return self.flooded.covers(groups)

    def is_reported(self, group: Address) -> bool:
        """Return whether a flooded group is reported upstream.

        A snooping switch there may hold it back otherwise (RFC 4541, 3).
        """
        return group not in self._never_reported

    def translate(self, record: Record, dialect: Dialect) -> Record | None:
        """Return a record about a source-specific group in the newest dialect, or None for an any-source join."""
        if dialect is Dialect.SOURCE_FILTERS:
            return None if record.type in (RecordType.IS_EX, RecordType.TO_EX) else record
        sources = self.ssm_sources(record.group)
        if not sources:
            return None
        return record if record.type is RecordType.TO_IN else Record(RecordType.IS_IN, record.group, sources)

    def check_join(self, groups: Prefix, source: Address | None) -> None:
        """Raise ValueError for a static join that could have no effect."""
        ends, name = (groups.network_address.packed, groups.broadcast_address.packed), format_prefix(groups)
        if source is not None and len(source) != len(ends[0]):
            raise ValueError(f"{name} and its source are of different IP versions")
        if self.is_all_flooded(groups):
            raise ValueError(f"{name} is flooded, and needs no join")
        if source is None and groups.num_addresses == 1 and ends[0] in self.ssm:
            raise ValueError(f"{name} is source-specific, so a join must name a source")

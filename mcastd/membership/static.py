"""Joins that an operator made for a port, in the config or through the API."""

from collections.abc import Iterable
from ipaddress import ip_address

from mcastd.membership.filters import EVERYTHING, Filter, union
from mcastd.membership.router import MemberKey
from mcastd.model.addresses import Address, Vlan
from mcastd.model.policy import StaticJoin
from mcastd.model.ports import Port
from mcastd.model.prefixes import Prefix, PrefixMap
from mcastd.model.streams import Stream

_MAX_LISTED = 256  # a larger prefix takes the streams that there are, but can't be asked of a router


class StaticMembers:
    """One port's static joins, as a value."""

    def __init__(self, port: Port, joins: Iterable[StaticJoin]) -> None:
        listed: dict[tuple[Vlan, Prefix], list[Filter]] = {}
        for groups, source, vlan in joins:
            listed.setdefault((vlan, groups), []).append(Filter(False, frozenset([source])) if source else EVERYTHING)
        self.by_prefix = {key: union(filters) for key, filters in listed.items()}
        self.by_group: dict[MemberKey, Filter] = {}
        self.wide = {key: wanted for key, wanted in self.by_prefix.items() if key[1].num_addresses > _MAX_LISTED}
        for (vlan, groups), wanted in self.by_prefix.items():
            if (vlan, groups) in self.wide:
                continue
            for group in groups:
                key = MemberKey(port, vlan, group.packed)
                self.by_group[key] = union([wanted, self.by_group.get(key, wanted)])
        self._wide = PrefixMap((groups, (vlan, wanted)) for (vlan, groups), wanted in self.wide.items())

    def has_group(self, vlan: Vlan, group: Address) -> bool:
        return any(joined_vlan == vlan and ip_address(group) in groups for joined_vlan, groups in self.by_prefix)

    def takes_widely(self, stream: Stream) -> bool:
        return any(
            vlan == stream.vlan and wanted.admits(stream.source) for vlan, wanted in self._wide.matches(stream.group)
        )

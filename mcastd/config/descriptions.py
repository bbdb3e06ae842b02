"""Looking up what the config says about each port and link, by their names."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace
from itertools import product
from typing import Any, Generic, NamedTuple, TypeVar

from mcastd.config.fabric import LinkSection
from mcastd.config.ports import matches
from mcastd.config.sections import Config
from mcastd.fabric.descriptions import LinkDescription, PortNames
from mcastd.model.database import PortRow, VlanMode
from mcastd.model.planes import plane_of_link
from mcastd.model.policy import Native, PortPolicy
from mcastd.model.ports import SwitchId, format_dpid
from mcastd.model.vlans import UNTAGGED

V = TypeVar("V")

_WILDCARDS = frozenset("*?[")
_TUNNEL_TYPES = "vxlan", "geneve", "gre", "ip6gre", "stt", "erspan", "ip6erspan"
_NATIVE_MODES = {VlanMode.NATIVE_TAGGED: Native.TAGGED, VlanMode.NATIVE_UNTAGGED: Native.UNTAGGED}


class _Selector(NamedTuple):
    """The patterns by which an entry chooses its ports."""

    switch: str
    port: str
    external_ids: Mapping[str, str]


class _PortEntries(Generic[V]):
    """The entries of one list that choose ports by patterns. Those with plain values are found without a search."""

    def __init__(self, entries: Iterable[tuple[_Selector, V]]) -> None:
        self._entries = list(entries)
        self._groups: dict[tuple[str, str, tuple[str, str] | None], list[int]] = {}
        for index, (selector, _) in enumerate(self._entries):
            plain_ids = (pair for pair in selector.external_ids.items() if _WILDCARDS.isdisjoint(pair[1]))
            self._groups.setdefault((selector.switch, selector.port, next(plain_ids, None)), []).append(index)
        self._switch_patterns = {switch for switch, _, _ in self._groups if not _WILDCARDS.isdisjoint(switch)}
        self._port_patterns = {port for _, port, _ in self._groups if not _WILDCARDS.isdisjoint(port)}

    def matching(self, names: PortNames) -> dict[int, V]:
        """Return the entries that match a port, in order, under their places in the list."""
        switches = _matching(self._switch_patterns, names.switch, names.dpid)
        ports = _matching(self._port_patterns, *names.names)
        keys = product(switches, ports, [None, *names.external_ids])
        found = {}
        for index in sorted(index for key in keys for index in self._groups.get(key, ())):
            selector, value = self._entries[index]
            if all(_has_id(names, key, pattern) for key, pattern in selector.external_ids.items()):
                found[index] = value
        return found


def _matching(patterns: set[str], *names: str) -> set[str]:
    return {*names, *(pattern for pattern in patterns if matches(pattern, *names))}


def _has_id(names: PortNames, key: str, pattern: str) -> bool:
    return matches(pattern, *(value for other, value in names.external_ids if other == key))


class ConfigDescriptions:
    """Describes ports and links from one config. It owns the list of the entries that have matched nothing so far."""

    def __init__(self, config: Config) -> None:
        membership = config.membership
        self.switch_names: dict[SwitchId, str] = {switch.dpid: switch.name for switch in config.switch}
        self.switch_planes = {switch.dpid: switch.plane for switch in config.switch if switch.plane}
        self._planes_by_dpid = {format_dpid(dpid): plane for dpid, plane in self.switch_planes.items()}
        self.default_policy = PortPolicy(
            fast_leave=membership.fast_leave,
            igmp_version=membership.igmp_version,
            mld_version=membership.mld_version,
            max_groups=membership.max_groups_per_port,
            max_sources=membership.max_sources_per_port,
            max_streams=config.sources.max_streams_per_port,
            max_hosts=config.unicast.max_hosts_per_port,
        )
        self._border_defaults = {
            "router": False,  # a router's hellos are flooded to every domain, and would draw every stream
            "max_groups": membership.max_groups,  # a border stands for every port beyond it
            "max_sources": membership.max_sources,
            "max_streams": config.sources.max_streams,
            "max_hosts": config.unicast.max_hosts,
        }
        self._ports = _PortEntries((_Selector(s.switch, s.name, s.external_ids), s) for s in config.port)
        self._rules = _PortEntries((_Selector(s.switch, s.port, s.external_ids), s.rule()) for s in config.rule)
        self._links = {frozenset(section.between): (index, section) for index, section in enumerate(config.link)}
        self._policies: dict[Hashable, PortPolicy] = {((), (), ()): self.default_policy}
        counts = {"link": len(config.link), "port": len(config.port), "rule": len(config.rule)}
        self._unmatched = dict.fromkeys((name, index) for name, count in counts.items() for index in range(count))

    def unmatched(self) -> list[str]:
        """Return the entries that have described nothing so far. A name in them may be misspelt."""
        return [f"{name}[{index}]" for name, index in self._unmatched]

    def of_port(self, names: PortNames, row: PortRow | None) -> PortPolicy:
        """Put a port's policy together. For each key the last entry wins, and static joins add up.

        An entry with `access` or `vlans` replaces all that the port's row says of VLANs.
        """
        sections = self._ports.matching(names)
        rules = self._rules.matching(names)
        from_row = _vlan_keys(row) if row else {}
        bond_and_tunnel = _bond_and_tunnel_keys(row) if row else {}
        key = tuple(sections), tuple(rules), (*from_row.items(), *bond_and_tunnel.items())
        if key not in self._policies:  # ports that the same entries describe share one value
            self._note_matched("port", sections)
            self._note_matched("rule", rules)
            keys = {name: value for section in sections.values() for name, value in section.keys_set().items()}
            if keys.keys().isdisjoint(("access", "vlans")):
                keys |= from_row
            if keys.get("is_border"):
                keys = self._border_defaults | keys | {"igmp_version": 3, "mld_version": 2}
            else:
                keys.pop("uplink", None)
            policy = replace(self.default_policy, lag_is_configured="lag" in keys, **(bond_and_tunnel | keys))
            static = tuple(join for section in sections.values() for join in section.static_joins(policy.access))
            self._policies[key] = replace(policy, static=static, rules=tuple(rules.values()))
        return self._policies[key]

    def of_link(self, a: PortNames, b: PortNames) -> LinkDescription:
        """Describe a link. For each key, an entry that names its ports wins over one that names only the switches."""
        switch_planes = [self._planes_by_dpid.get(end.dpid) for end in (a, b)]
        if not self._links:
            return LinkDescription(plane=plane_of_link(switch_planes))
        ends = sorted(product(_spellings(a), _spellings(b)), key=lambda pair: sum(":" in end for end in pair))
        found: dict[int, LinkSection] = dict(filter(None, (self._links.get(frozenset(pair)) for pair in ends[::-1])))
        self._note_matched("link", found)
        sections = found.values()
        return LinkDescription(
            weight=_first(section.weight for section in sections),
            capacity=_first(section.capacity for section in sections),
            delay=_first(section.delay for section in sections),
            risks=tuple(sorted({name for section in sections for name in section.risks})),
            plane=plane_of_link([_first(section.plane for section in sections), *switch_planes]),
        )

    def _note_matched(self, name: str, indexes: Iterable[int]) -> None:
        for index in indexes:
            self._unmatched.pop((name, index), None)


def _bond_and_tunnel_keys(row: PortRow) -> dict[str, Any]:
    """Return the fields of `PortPolicy` that say whether a port is in a bond, or is a tunnel."""
    if row.bond:
        return {"lag": row.bond.name}
    return {"is_tunnel": True} if row.type in _TUNNEL_TYPES else {}


def _vlan_keys(row: PortRow) -> dict[str, Any]:
    """Return the fields of `PortPolicy` that give a port the VLANs which OVS's own switching would."""
    if row.vlan_mode is VlanMode.TRUNK:
        return {} if row.trunks is None else {"vlans": row.trunks}
    native = _NATIVE_MODES.get(row.vlan_mode)
    if native is None:
        return {"vlans": UNTAGGED} if row.tag is None else {"access": row.tag}
    if row.tag is None:
        return {} if row.trunks is None else {"vlans": row.trunks | UNTAGGED}
    return {"access": row.tag, "vlans": row.trunks, "native": native}


def _spellings(names: PortNames) -> list[str]:
    suffixes = "", *(f":{name}" for name in names.names)
    return [switch + suffix for switch in (names.dpid, names.switch) for suffix in suffixes]


def _first(values: Iterable[V | None]) -> V | None:
    return next((value for value in values if value is not None), None)

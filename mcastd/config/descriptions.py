"""Looking up what the config says about each port and link, by their names."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import product
from typing import Generic, TypeVar

from mcastd.config.ports import matches
from mcastd.config.sections import Config, LinkSection
from mcastd.fabric.descriptions import LinkDescription, PortNames
from mcastd.model.policy import PortPolicy
from mcastd.model.ports import SwitchId

V = TypeVar("V")

_WILDCARDS = frozenset("*?[")


class _PortEntries(Generic[V]):
    """The entries of one list that name ports by patterns. Those with a plain name are found without a search."""

    def __init__(self, entries: Iterable[tuple[str, str, V]]) -> None:
        """Each has the pattern for its switch, that for its port, and its value."""
        self._values: list[V] = []
        self._groups: dict[tuple[str, str], list[int]] = {}
        for index, (switch, port, value) in enumerate(entries):
            self._values.append(value)
            self._groups.setdefault((switch, port), []).append(index)
        self._switch_patterns = {switch for switch, _ in self._groups if not _WILDCARDS.isdisjoint(switch)}
        self._port_patterns = {port for _, port in self._groups if not _WILDCARDS.isdisjoint(port)}

    def matching(self, names: PortNames) -> dict[int, V]:
        """Return the entries that match a port, in order, under their places in the list."""
        switches = _matching(self._switch_patterns, names.switch, names.dpid)
        ports = _matching(self._port_patterns, names.port, names.number)
        indexes = [index for patterns in product(switches, ports) for index in self._groups.get(patterns, ())]
        return {index: self._values[index] for index in sorted(indexes)}


def _matching(patterns: set[str], *names: str) -> set[str]:
    return {*names, *(pattern for pattern in patterns if matches(pattern, *names))}


class ConfigDescriptions:
    """Answers from one config. It owns the list of the config's entries that have described nothing so far."""

    def __init__(self, config: Config) -> None:
        membership = config.membership
        self.switch_names: dict[SwitchId, str] = {switch.dpid: switch.name for switch in config.switch}
        self.default_policy = PortPolicy(
            fast_leave=membership.fast_leave,
            igmp_version=membership.igmp_version,
            mld_version=membership.mld_version,
            max_groups=membership.max_groups_per_port,
            max_sources=membership.max_sources_per_port,
            max_streams=config.sources.max_streams_per_port,
            max_hosts=config.unicast.max_hosts_per_port,
        )
        self._ports = _PortEntries((section.switch, section.name, section) for section in config.port)
        self._rules = _PortEntries((section.switch, section.port, section.rule()) for section in config.rule)
        self._links = {frozenset(section.between): (index, section) for index, section in enumerate(config.link)}
        self._policies: dict[tuple[tuple[int, ...], tuple[int, ...]], PortPolicy] = {((), ()): self.default_policy}
        counts = {"link": len(config.link), "port": len(config.port), "rule": len(config.rule)}
        self._unmatched = dict.fromkeys((name, index) for name, count in counts.items() for index in range(count))

    def unmatched(self) -> list[str]:
        """Return the entries that have described nothing so far. They may hold a slip of the pen."""
        return [f"{name}[{index}]" for name, index in self._unmatched]

    def of_port(self, names: PortNames) -> PortPolicy:
        """Put a port's policy together. For each key the last entry wins, and static joins add up."""
        sections = self._ports.matching(names)
        rules = self._rules.matching(names)
        key = tuple(sections), tuple(rules)
        if key not in self._policies:  # ports that the same entries describe share one value
            self._note_matched("port", sections)
            self._note_matched("rule", rules)
            keys = {name: value for section in sections.values() for name, value in section.keys_set().items()}
            policy = replace(self.default_policy, **keys)
            static = tuple(entry.join(policy.access) for section in sections.values() for entry in section.static)
            self._policies[key] = replace(policy, static=static, rules=tuple(rules.values()))
        return self._policies[key]

    def of_link(self, a: PortNames, b: PortNames) -> LinkDescription:
        """Describe a link. For each key, an entry that names its ports wins over one that names only the switches."""
        if not self._links:
            return LinkDescription()
        ends = sorted(product(_spellings(a), _spellings(b)), key=lambda pair: sum(":" in end for end in pair))
        found: dict[int, LinkSection] = dict(filter(None, (self._links.get(frozenset(pair)) for pair in ends[::-1])))
        self._note_matched("link", found)
        sections = found.values()
        return LinkDescription(
            weight=_first(section.weight for section in sections),
            capacity=_first(section.capacity for section in sections),
            delay=_first(section.delay for section in sections),
            risks=tuple(sorted({name for section in sections for name in section.risks})),
        )

    def _note_matched(self, name: str, indexes: Iterable[int]) -> None:
        for index in indexes:
            self._unmatched.pop((name, index), None)


def _spellings(names: PortNames) -> list[str]:
    suffixes = "", f":{names.number}", f":{names.port}"
    return [switch + suffix for switch in (names.dpid, names.switch) for suffix in suffixes]


def _first(values: Iterable[V | None]) -> V | None:
    return next((value for value in values if value is not None), None)

"""The `[[relay]]` entries, and the ways in which they can contradict each other."""

from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import Annotated

from pydantic import Field, PlainValidator

from mcastd.config import values
from mcastd.config.values import Flag, Groups, Section
from mcastd.model.addresses import Vlan
from mcastd.model.prefixes import Prefix, PrefixMap, format_prefix
from mcastd.model.relays import Relay
from mcastd.model.vlans import MAX_VLAN, VlanSet
from mcastd.model.words import name_vlan

MAX_RELAYS = 256


def _source_vlan(value: object) -> Vlan:
    if values.word(value) == "untagged":
        return None
    try:
        return values.vlan(value)
    except ValueError:
        raise ValueError(f'expected a VLAN from 1 to {MAX_VLAN}, or "untagged"; not {values.shown(value)}') from None


class RelaySection(Section):
    groups: Groups = Field(min_length=1)
    from_vlan: Annotated[Vlan, PlainValidator(_source_vlan)]
    to_vlans: Annotated[VlanSet, PlainValidator(values.vlans)]
    routed: Flag = False

    def relay(self) -> Relay:
        return Relay(tuple(self.groups), self.from_vlan, self.to_vlans, self.routed)


def relay_conflicts(sections: Sequence[RelaySection]) -> Iterator[str]:
    """Yield a message for each relay that leads to its own VLAN, and each two that overlap or would form a chain."""
    for index, section in enumerate(sections):
        if section.from_vlan in section.to_vlans:
            yield f"relay[{index}].to_vlans: {name_vlan(section.from_vlan)} is the from_vlan; leave it out"
    indexes = [PrefixMap((prefix, prefix) for prefix in section.groups) for section in sections]
    for (first, earlier), (second, later) in combinations(enumerate(sections), 2):
        problem = _vlan_problem(earlier, later, f"relay[{first}]")
        shared = problem and (_within(later.groups, indexes[first]) or _within(earlier.groups, indexes[second]))
        if shared:
            yield f"relay[{second}]: for {format_prefix(shared)}, {problem}"


def _vlan_problem(earlier: RelaySection, later: RelaySection, name: str) -> str | None:
    """Say what would be wrong with two relays if they had a group in common."""
    if both := earlier.to_vlans & later.to_vlans:
        return f"{name} already leads to {name_vlan(next(iter(both)))}; a VLAN gets each group from one relay"
    if later.from_vlan in earlier.to_vlans:
        return f"{name} leads to its from_vlan, {name_vlan(later.from_vlan)}; relays don't chain, or lead back"
    if earlier.from_vlan in later.to_vlans:
        return f"it leads to {name_vlan(earlier.from_vlan)}, the from_vlan of {name}; relays don't chain, or lead back"
    return None


def _within(prefixes: Sequence[Prefix], others: PrefixMap[Prefix]) -> Prefix | None:
    return next(filter(others.covers, prefixes), None)

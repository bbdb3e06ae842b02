"""Finding profiles that contradict each other, or themselves, in time about linear in their number."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from mcastd.config.sections import Config, ProfileSection
from mcastd.engine.algorithms.routing import BUILT_IN, FOR_PAIRS
from mcastd.model.pairings import PairedRange
from mcastd.model.prefixes import Prefix, PrefixMap, format_prefix, prefix_set
from mcastd.model.profiles import Profile

_L2BM_KEYS = {"threshold", "max_threshold"}
_TWO_TREE_KEYS = {"disjoint", "max_skew"}


class _Setting(NamedTuple):
    """A value of a key, and the number of the entry that gives it."""

    entry: int
    value: object


class _Leg(NamedTuple):
    """One side of a pair. Legs sort in the order of the file."""

    position: int
    entry: int
    groups: Prefix


class _LegIndex:
    """Finds the first leg that overlaps a range, without going through all legs.

    Two prefixes overlap only if one holds the other. So for each prefix, it owns the first leg on exactly that prefix
    and the first leg anywhere within it, both for each VLAN and over all VLANs.
    """

    _ALL_VLANS = 0  # a key that no VLAN has. None is the key of the legs that name no VLAN

    def __init__(self, prefixes: Iterable[Prefix]) -> None:
        """`prefixes` are those of all the legs that will be added or looked up."""
        self._prefixes = PrefixMap((prefix, prefix) for prefix in set(prefixes))
        self._first_on: dict[tuple[Prefix, int | None], _Leg] = {}
        self._first_within: dict[tuple[Prefix, int | None], _Leg] = {}
        self._count = 0

    def add(self, paired: PairedRange, entry: int) -> None:
        leg = _Leg(self._count, entry, paired.groups)
        self._count += 1
        for vlan in (paired.vlan, self._ALL_VLANS):
            self._first_on.setdefault((paired.groups, vlan), leg)
            for wider in self._prefixes.covering(paired.groups):
                self._first_within.setdefault((wider, vlan), leg)

    def first_overlap(self, paired: PairedRange) -> _Leg | None:
        """The first leg added that shares a group with `paired` on some VLAN."""
        vlans = [self._ALL_VLANS] if paired.vlan is None else [paired.vlan, None]
        found = [self._first_within.get((paired.groups, vlan)) for vlan in vlans]
        for wider in self._prefixes.covering(paired.groups):
            found += [self._first_on.get((wider, vlan)) for vlan in vlans]
        return min(filter(None, found), default=None)


@dataclass(slots=True)
class _Outcome:
    """A summary of the profiles that a range, and the named ranges within it, end up with."""

    has_l2bm: bool = False
    has_threshold_above_max: bool = False
    has_two_trees: bool = False
    unfit_routings: dict[Prefix, str] = field(default_factory=dict)  # with two trees, which the routing can't make
    dual: list[Prefix] = field(default_factory=list)

    def include(self, prefix: Prefix, profile: Profile, is_paired: bool) -> None:
        self.has_l2bm |= profile.routing == "l2bm"
        self.has_threshold_above_max |= profile.threshold > profile.max_threshold
        if profile.protection == "dual":
            self.dual.append(prefix)
        if profile.protection == "dual" or is_paired:
            self.has_two_trees = True
            if profile.routing not in FOR_PAIRS:
                self.unfit_routings[prefix] = profile.routing


def profile_conflicts(config: Config) -> Iterator[str]:
    """One message for each problem among the `[[profile]]` entries."""
    first: dict[tuple[Prefix, str], _Setting] = {}
    for index, section in enumerate(config.profile):
        keys = section.keys_set()
        for prefix in section.groups:
            for key, value in keys.items():
                earlier = first.setdefault((prefix, key), _Setting(index, value))
                if earlier.value != value:
                    yield f"profile[{index}].{key}: profile[{earlier.entry}] gives {prefix} another value"
        never_improved = section.pinned or not config.improve.enabled
        if never_improved and section.routing not in BUILT_IN:
            yield f"profile[{index}].routing: a function would never run, with pinned = true or improve.enabled = false"
        if section.bandwidth and config.unicast.reserve == 1:
            yield f"profile[{index}].bandwidth: unicast.reserve leaves none for streams"
    yield from _inherited_conflicts(config, set(first))
    yield from _pair_conflicts(config)
    outcomes = _outcomes(config)
    for index, section in enumerate(config.profile):
        own = [outcomes[prefix] for prefix in dict.fromkeys([*section.groups, *section.pair])]
        yield from _unusable_keys(f"profile[{index}]", section, own)
        yield from _two_tree_conflicts(f"profile[{index}]", section, own)


def _inherited_conflicts(config: Config, set_directly: set[tuple[Prefix, str]]) -> Iterator[str]:
    """Ranges that inherit two values of a key through `pair`, and have none of their own.

    A range may be the `pair` of several entries, on different VLANs, but it has one profile for all VLANs.
    """
    first: dict[tuple[Prefix, str], _Setting] = {}
    for index, section in enumerate(config.profile):
        if not section.pair:
            continue
        keys = section.keys_set()
        for prefix in section.pair:
            for key, value in keys.items():
                earlier = first.setdefault((prefix, key), _Setting(index, value))
                if earlier.value != value and (prefix, key) not in set_directly:
                    yield f"profile[{index}].{key}: profile[{earlier.entry}] gives its pair {prefix} another value"


def _pair_conflicts(config: Config) -> Iterator[str]:
    """Pairs whose legs differ in size, or overlap an earlier leg."""
    for index, section in enumerate(config.profile):
        if section.pair and len(section.pair) != len(section.groups):
            yield f"profile[{index}].pair: expected one range for each item of groups"
    pairs = config.pairs()
    legs = _LegIndex(leg.groups for pair in pairs for leg in pair)
    for (red, blue), index in pairs.items():
        key = f"profile[{index}].{'pair' if config.profile[index].pair else 'pair_vlans'}"
        if (red.groups.version, red.groups.prefixlen) != (blue.groups.version, blue.groups.prefixlen):
            yield f"{key}: {blue.groups} is not of the size and IP version of {red.groups}"
        for leg in (red, blue):
            if earlier := legs.first_overlap(leg):
                name = format_prefix(leg.groups)
                other = format_prefix(earlier.groups)
                yield f"{key}: ambiguous, since {name} overlaps {other}, which profile[{earlier.entry}] pairs too"
            legs.add(leg, index)


def _outcomes(config: Config) -> dict[Prefix, _Outcome]:
    """The outcome for each range that an entry names.

    A range's keys may come from several entries, so an entry is judged by what its ranges end up with.
    """
    profiles = config.profiles()
    paired = prefix_set({leg.groups for pair in config.pairs() for leg in pair})
    outcomes = {prefix: _Outcome() for section in config.profile for prefix in (*section.groups, *section.pair)}
    by_prefix = PrefixMap(outcomes.items())
    for prefix in outcomes:
        profile = profiles.of_range(prefix)
        is_paired = paired.covers(prefix)
        for outcome in by_prefix.covering(prefix):
            outcome.include(prefix, profile, is_paired)
    return outcomes


def _unusable_keys(place: str, section: ProfileSection, outcomes: list[_Outcome]) -> Iterator[str]:
    """Keys of an entry that would have no effect on its ranges, or that contradict each other there."""
    for key in sorted(section.model_fields_set & _L2BM_KEYS):
        if not any(outcome.has_l2bm for outcome in outcomes):
            yield f'{place}.{key}: it applies only with routing = "l2bm"'
        elif any(outcome.has_threshold_above_max for outcome in outcomes):
            yield f"{place}.{key}: threshold is above max_threshold"
    if not any(outcome.has_two_trees for outcome in outcomes):
        for key in sorted(section.model_fields_set & _TWO_TREE_KEYS):
            yield f'{place}.{key}: it applies only with protection = "dual", or to paired streams'


def _two_tree_conflicts(place: str, section: ProfileSection, outcomes: list[_Outcome]) -> Iterator[str]:
    """Ranges for which an entry asks for two trees, but which can't have them."""
    is_paired = bool(section.pair or section.pair_vlans)
    if is_paired or section.protection == "dual":
        unfit = {prefix: routing for outcome in outcomes for prefix, routing in outcome.unfit_routings.items()}
        for prefix, routing in unfit.items():
            name = format_prefix(prefix)
            yield f'{place}: {name} has two trees and routing "{routing}"; expected {", ".join(FOR_PAIRS)}'
    if is_paired and section.protection == "detour":
        yield f'{place}.protection: paired streams take no detours; use "backup" or "none"'
    if is_paired:
        for prefix in dict.fromkeys(prefix for outcome in outcomes for prefix in outcome.dual):
            yield f'{place}: {format_prefix(prefix)} is both paired and protection = "dual"; choose one'

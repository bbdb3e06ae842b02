"""Profiles that contradict each other, or themselves."""

from collections.abc import Iterator
from typing import Any

from mcastd.config.sections import Config
from mcastd.engine.algorithms.routing import BUILT_IN, FOR_PAIRS
from mcastd.model.pairings import PairedRange
from mcastd.model.prefixes import Prefix, format_prefix

_THRESHOLDS, _OF_PAIRS = {"threshold", "max_threshold"}, {"disjoint", "max_skew"}


def profile_conflicts(config: Config) -> Iterator[str]:
    first: dict[tuple[Prefix, str], tuple[int, object]] = {}
    for index, section in enumerate(config.profile):
        for prefix in section.groups:
            for key, value in section.keys_set().items():
                earlier, other = first.setdefault((prefix, key), (index, value))
                if other != value:
                    yield f"profile[{index}].{key}: profile[{earlier}] gives {prefix} another value"
        never_swapped = section.pinned or not config.improve.enabled
        if never_swapped and section.routing not in BUILT_IN:
            yield f"profile[{index}].routing: a function would never run, with pinned = true or improve.enabled = false"
        if section.bandwidth and config.unicast.reserve == 1:
            yield f"profile[{index}].bandwidth: unicast.reserve leaves none for streams"
    yield from _inherited_conflicts(config, set(first))
    yield from _pair_conflicts(config)
    yield from _outcome_conflicts(config)


def _inherited_conflicts(config: Config, own: set[tuple[Prefix, str]]) -> Iterator[str]:
    """A range may be the `pair` of several entries, on different VLANs, but it has one profile for all VLANs."""
    first: dict[tuple[Prefix, str], tuple[int, object]] = {}
    for index, section in enumerate(config.profile):
        for prefix in section.pair:
            for key, value in section.keys_set().items():
                earlier, other = first.setdefault((prefix, key), (index, value))
                if other != value and (prefix, key) not in own:
                    yield f"profile[{index}].{key}: profile[{earlier}] gives its pair {prefix} another value"


def _pair_conflicts(config: Config) -> Iterator[str]:
    for index, section in enumerate(config.profile):
        if section.pair and len(section.pair) != len(section.groups):
            yield f"profile[{index}].pair: expected one range for each of the {len(section.groups)} in groups"
    legs: list[tuple[PairedRange, int]] = []
    for (red, blue), index in config.pairs().items():
        key = f"profile[{index}].{'pair' if config.profile[index].pair else 'pair_vlans'}"
        if (red.groups.version, red.groups.prefixlen) != (blue.groups.version, blue.groups.prefixlen):
            yield f"{key}: {blue.groups} is not of the size and IP version of {red.groups}"
        for leg in (red, blue):
            if clash := next(((other, by) for other, by in legs if leg.overlaps(other)), None):
                name, other = format_prefix(leg.groups), format_prefix(clash[0].groups)
                yield f"{key}: ambiguous, since {name} overlaps {other}, which profile[{clash[1]}] pairs too"
            legs.append((leg, index))


def _outcome_conflicts(config: Config) -> Iterator[str]:
    """Keys may come from several entries.

    So judge what each range ends up with: an entry's own, and those within them.
    """
    profiles, paired = config.profiles(), [leg.groups for pair in config.pairs() for leg in pair]
    named = {prefix for section in config.profile for prefix in (*section.groups, *section.pair)}
    for index, section in enumerate(config.profile):
        keys, own, place = section.model_fields_set, [*section.groups, *section.pair], f"profile[{index}]"
        makes_pairs = section.protection == "dual" or section.pair or section.pair_vlans
        if not (makes_pairs or keys & (_THRESHOLDS | _OF_PAIRS)):
            continue
        results = {prefix: profiles.of_range(prefix) for prefix in named if _is_within(prefix, own)}
        pairs = {p: profile for p, profile in results.items() if profile.protection == "dual" or _is_within(p, paired)}
        for key in sorted(keys & _THRESHOLDS):
            if not any(profile.routing == "l2bm" for profile in results.values()):
                yield f'{place}.{key}: it applies only with routing = "l2bm"'
            elif any(profile.threshold > profile.max_threshold for profile in results.values()):
                yield f"{place}.{key}: threshold is above max_threshold"
        for key in sorted(keys & _OF_PAIRS) if not pairs else ():
            yield f'{place}.{key}: it applies only with protection = "dual", or to paired streams'
        for prefix, profile in pairs.items() if makes_pairs else ():
            if profile.routing not in FOR_PAIRS:
                name, choices = format_prefix(prefix), ", ".join(FOR_PAIRS)
                yield f'{place}: {name} has two trees and routing "{profile.routing}"; expected {choices}'
            if profile.protection == "dual" and (section.pair or section.pair_vlans):
                yield f'{place}: {format_prefix(prefix)} is both paired and protection = "dual"; choose one'


def _is_within(prefix: Any, others: list[Prefix]) -> bool:
    return any(prefix.version == other.version and prefix.subnet_of(other) for other in others)

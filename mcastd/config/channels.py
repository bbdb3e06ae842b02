"""The config's channels: those of its `[[channel]]` entries and of the files that it names, and what they must obey."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Annotated, NamedTuple

from pydantic import PlainValidator

from mcastd.config import values
from mcastd.config.values import Section
from mcastd.engine.algorithms.routing import FOR_PAIRS
from mcastd.media.files import read_media
from mcastd.media.imported import MediaError
from mcastd.membership.groups import Groups
from mcastd.model.addresses import format_address
from mcastd.model.channels import MAX_CHANNELS, Channel, Lineup
from mcastd.model.pairings import PairedRanges
from mcastd.model.profiles import Profiles
from mcastd.model.streams import Stream


class ChannelFiles(NamedTuple):
    """The paths and patterns that the config names, and what their files held when it was read."""

    paths: tuple[Path, ...] = ()
    channels: tuple[Channel, ...] = ()
    notes: tuple[str, ...] = ()


def _files(value: object) -> ChannelFiles:
    """Read the files, so that a config differs from the last if any of them does."""
    value = values.as_list(value)
    if not isinstance(value, list):
        raise ValueError('expected a list of files, folders or patterns, like ["/etc/mcastd/sdp/*.sdp"]')
    paths = tuple(map(values.path, value))
    try:
        return ChannelFiles(paths, *read_media(map(str, paths)))
    except MediaError as error:
        raise ValueError(error) from None


class ChannelsSection(Section):
    files: Annotated[ChannelFiles, PlainValidator(_files)] = ChannelFiles()


def clashes(channels: Iterable[Channel]) -> Iterator[str]:
    """One message for each channel that has the name or a stream of an earlier one."""
    lineup = Lineup()
    for channel in channels:
        if len(lineup) >= MAX_CHANNELS:
            yield f"{channel.label}: there are more channels than the limit of {MAX_CHANNELS}"
            return
        try:
            lineup.add(channel)
        except ValueError as error:
            yield str(error)


def misfits(channel: Channel, profiles: Profiles, ranges: PairedRanges, groups: Groups) -> Iterator[str]:
    """One message for each key of a channel that can't do what it says, given the rest of the config."""
    keys = channel.profile
    for feed in channel.feeds:
        group = format_address(feed.group)
        if feed.group in groups.flooded:
            if feed.sender or feed.receivers or channel.standby:
                yield f"{group} is flooded to every port, so it takes no from, to or standby"
        elif feed.receivers and feed.source is None and feed.group in groups.ssm:
            yield f"{group} is source-specific, so to needs a source"
    first = channel.legs[0]
    profile = profiles.of(first.group, over=keys)
    is_paired = len(channel.legs) == 2 or ranges.side_of(Stream(first.vlan, b"", first.group)) is not None
    has_two_trees = is_paired or profile.protection == "dual"
    for key in keys:
        if key in ("threshold", "max_threshold") and profile.routing != "l2bm":
            yield f'{key} applies only with routing = "l2bm"'
        elif key in ("threshold", "max_threshold") and profile.threshold > profile.max_threshold:
            yield "threshold is above max_threshold"
        elif key in ("disjoint", "max_skew") and not has_two_trees:
            yield f'{key} applies only with two legs, or with protection = "dual"'
        elif key == "routing" and has_two_trees and profile.routing not in FOR_PAIRS:
            yield f'it has two trees and routing "{profile.routing}"; expected {", ".join(FOR_PAIRS)}'
        elif key == "protection" and is_paired and profile.protection == "detour":
            yield 'paired streams take no detours, so protection = "detour" protects nothing; use "backup" or "none"'
        elif key == "protection" and is_paired and profile.protection == "dual":
            yield 'a profile pairs its group, so it can\'t have protection = "dual"'

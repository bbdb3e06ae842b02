"""Understanding a channel's name, or a stream's URL, wherever a group can be given.

A name that is typed means the channel with exactly that name, or else the only one that differs just in letter case.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from http import HTTPStatus
from ipaddress import ip_network
from typing import Any

from mcastd.api.server import RequestError
from mcastd.controller.queries import Queries
from mcastd.fabric.channel_table import ChannelOrigin
from mcastd.media.urls import parse_stream_url
from mcastd.model.addresses import format_address
from mcastd.model.channels import Channel, Feed, Lineup, fold_name
from mcastd.model.near_names import near_names
from mcastd.model.words import did_you_mean, some


def lineups_of(queries: Queries) -> list[Lineup]:
    """Return the channels of each origin, including any that are overridden."""
    return [queries.channels.table.lineup(origin) for origin in ChannelOrigin]


def name_meant(typed: str, lineups: Sequence[Lineup], counts: Callable[[str], object] = bool) -> str | None:
    """Return the name that was meant, among those for which `counts` holds. Raises RequestError if several may be."""
    spellings = dict.fromkeys(name for lineup in lineups for name in lineup.spellings(typed))
    names = list(filter(counts, spellings))
    if typed.strip() in names:
        return typed.strip()
    if len(names) > 1:
        both = some([f'"{name}"' for name in names], " and " if len(names) == 2 else ", ")
        problem = f'"{typed.strip()}" is ambiguous: the channels {both} differ only in letter case; type one exactly'
        raise RequestError(HTTPStatus.BAD_REQUEST, problem)
    return names[0] if names else None


def names_near(typed: str, lineups: Sequence[Lineup]) -> list[str]:
    """Return a few names that are like one that no channel has."""
    folded_names = [name for lineup in lineups for name in lineup.folded_names()]
    near = near_names(fold_name(typed), folded_names)
    return list(dict.fromkeys(name for folded in near for lineup in lineups for name in lineup.spellings(folded)))


def channel_named(queries: Queries, typed: str) -> Channel | None:
    table = queries.channels.table
    name = name_meant(typed, lineups_of(queries), table.get)
    return table.get(name) if name else None


def names_no_channel(queries: Queries, typed: str, nor: str) -> str:
    """Say that some text is not a channel's name, nor what else it could be, and suggest names that are like it."""
    near = list(filter(queries.channels.table.get, names_near(typed, lineups_of(queries))))
    return f'"{typed:.80}" names no channel, and is not {nor}{did_you_mean(near)}'


def is_prefix(text: str) -> bool:
    """Return whether some text is an IP address or a prefix."""
    try:
        ip_network(text.strip(), strict=False)
    except ValueError:
        return False
    return True


def find_channel(queries: Queries, text: str) -> Channel | None:
    """Return the channel that some text names in place of a group. A group's address always stands for the group."""
    with suppress(ValueError):
        if ip_network(text.strip(), strict=False).is_multicast:
            return None
    return channel_named(queries, text)


def find_feeds(queries: Queries, text: str) -> tuple[Feed, ...]:
    """Return the feeds of the channel that some text names, or the one of a URL. Anything else has none."""
    if channel := find_channel(queries, text):
        return channel.feeds
    feed = parse_stream_url(text)
    return (feed,) if feed else ()


def held_vlans(queries: Queries, channel: Channel) -> dict[Feed, int | None]:
    """Return the VLAN on which each feed with a usable `from` is held. That may be its sender's access VLAN."""
    return {placed.feed: placed.hold.vlan for placed in queries.channels.placed(channel) if placed.hold}


def for_each(feeds: Iterable[Feed], request: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Return a copy of a request for each feed, with its addresses. With no feeds, return only the request.

    A `source` or a `vlan` in the request wins over the feed's.
    """
    copies = []
    for feed in feeds:
        keys = {"source": feed.source and format_address(feed.source), "vlan": feed.vlan}
        given = {key: value for key, value in (*keys.items(), *request.items()) if value is not None}
        copies.append(given | {"group": format_address(feed.group)})
    return copies or [dict(request)]

"""Understanding a channel's name, or a stream's URL, wherever a group can be given."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from ipaddress import ip_network
from typing import Any

from mcastd.controller.queries import Queries
from mcastd.media.urls import parse_stream_url
from mcastd.model.addresses import format_address
from mcastd.model.channels import Channel, Feed


def find_channel(queries: Queries, text: str) -> Channel | None:
    """Return the channel that some text names. A group's address always stands for the group."""
    with suppress(ValueError):
        if ip_network(text.strip(), strict=False).is_multicast:
            return None
    return queries.channels.find(text)


def find_feeds(queries: Queries, text: object) -> tuple[Feed, ...]:
    """Return the feeds of the channel that some text names, or the one of a URL. Anything else has none."""
    if not isinstance(text, str):
        return ()
    if channel := find_channel(queries, text):
        return channel.feeds
    feed = parse_stream_url(text)
    return (feed,) if feed else ()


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

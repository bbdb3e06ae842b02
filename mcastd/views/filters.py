"""The filters of the lists, which are the parameters of their routes."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from http import HTTPStatus
from ipaddress import ip_network
from typing import Any

from mcastd.api.lists import CHOICES, FILTERS
from mcastd.api.server import RequestError
from mcastd.config.ports import matches
from mcastd.controller.queries import Queries
from mcastd.media.urls import parse_stream_url
from mcastd.model.addresses import format_address
from mcastd.model.channels import fold_name
from mcastd.model.policy import MAX_VLAN
from mcastd.model.prefixes import Prefix
from mcastd.model.streams import Stream
from mcastd.views.naming import channel_named, find_channel, is_prefix, names_no_channel

_Test = Callable[[Any], bool]

_FEW = 16

# The fields that each filter looks at, in a row and in whatever the row holds.
_FIELDS = {
    "switch": {"switch", "root", "a", "b", "dpid", "links"},
    "name": {"name", "channels"},
    "port": {"port", "ports", "a_port", "b_port"},
    "vlan": {"vlan", "vlans"},
    "source": {"source", "sources"},
    "host": {"host", "last_reporter"},
}


class _ExactName(str):
    """The value of a `name` filter that is known to be a channel's name, and so is no pattern."""


def with_names_resolved(name: str, queries: Queries, query: Mapping[str, str]) -> dict[str, str]:
    """Look up the channel of a `name`, and turn a `group` that is a name or a URL into the filters that it means."""
    resolved = dict(query)
    if "name" in query and (channel := channel_named(queries, query["name"])):
        resolved["name"] = _ExactName(channel.name)
    if "group" not in query or "group" not in FILTERS[name]:
        return resolved
    if channel := find_channel(queries, query["group"]):
        if "name" in query and not _value_test("name", resolved["name"])(channel.name):
            raise RequestError(HTTPStatus.BAD_REQUEST, "group and name are of different channels; give only one")
        del resolved["group"]
        resolved["name"] = _ExactName(channel.name)
    elif feed := parse_stream_url(query["group"]):
        resolved["group"] = format_address(feed.group)
        if feed.source and name in ("streams", "viewers"):
            resolved.setdefault("source", format_address(feed.source))
    elif not is_prefix(query["group"]):
        problem = names_no_channel(queries, query["group"], "an address or a prefix")
        raise RequestError(HTTPStatus.BAD_REQUEST, f"group: {problem}")
    return resolved


def filtered(name: str, rows: Iterable[Any], query: Mapping[str, str]) -> Iterator[Any]:
    """Yield the rows that pass every filter, with a None for each other, so that a long search lets the loop run."""
    tests = _tests(name, query)
    return (step for row in rows for step in ([None] if row is None else _sift(row, tests)))


def _sift(row: Mapping[str, Any], tests: list[tuple[str, _Test]]) -> Iterator[Any]:
    """Yield a row if it passes every test. It can name thousands of streams, so there is a pause after each few."""
    streams = row.get("streams")
    for key, test in tests:
        parts: Iterable[Mapping[str, Any]] = [row]
        if isinstance(streams, list) and len(streams) > _FEW:
            parts = ({**row, "streams": streams[start : start + _FEW]} for start in range(0, len(streams), _FEW))
        for part in parts:
            if any(map(test, _values(part, key))):
                break
            yield None
        else:
            return
    yield row


def _tests(name: str, query: Mapping[str, str]) -> list[tuple[str, _Test]]:
    if unknown := query.keys() - set(FILTERS[name]):
        known = ", ".join(FILTERS[name])
        raise RequestError(HTTPStatus.BAD_REQUEST, f'{name} has no filter "{min(unknown):.40}"; it has {known}')
    for key, text in query.items():
        if (words := CHOICES.get((name, key))) and not any(matches(text, word) for word in words):
            raise RequestError(HTTPStatus.BAD_REQUEST, f'{key}: expected one of {", ".join(words)}; not "{text:.40}"')
    return [(key, _value_test(key, text)) for key, text in query.items()]


def stream_test(name: str, query: Mapping[str, str]) -> Callable[[Stream], bool]:
    """Return a test of a stream's addresses, so that no row is built for a stream that can't pass the filters."""
    _tests(name, query)
    prefixes = {key: ip_network(query[key].strip(), strict=False) for key in ("group", "source") if key in query}
    ranges = [(key, p.network_address.packed, p.broadcast_address.packed) for key, p in prefixes.items()]
    return lambda stream: all(first <= getattr(stream, key) <= last for key, first, last in ranges)


def _value_test(key: str, text: str) -> _Test:
    if key in ("group", "source", "host"):
        try:
            prefix = ip_network(text.strip(), strict=False)
        except ValueError:
            problem = f'{key}: "{text:.60}" is not an address or a prefix'
            raise RequestError(HTTPStatus.BAD_REQUEST, problem) from None
        return lambda value: value is not None and _overlap(ip_network(value), prefix)
    if key == "vlan":
        is_number = text.isascii() and text.isdecimal() and len(text) <= 4
        if not (text == "untagged" or (is_number and 1 <= int(text) <= MAX_VLAN)):
            expected = f'a number from 1 to {MAX_VLAN} or "untagged"'
            raise RequestError(HTTPStatus.BAD_REQUEST, f'vlan: expected {expected}, not "{text:.40}"')
        return lambda value: value in (_ANY_VLAN, None if text == "untagged" else int(text))
    if isinstance(text, _ExactName):
        return lambda value: value == text
    if key == "name":
        return lambda value: isinstance(value, str) and matches(fold_name(text), fold_name(value))
    return lambda value: isinstance(value, str) and matches(text.lower() if key == "mac" else text, value)


def _overlap(a: Prefix, b: Prefix) -> bool:
    return a.version == b.version and a.overlaps(b)


_ANY_VLAN = "any"


def _values(row: Mapping[str, Any], key: str) -> Iterator[Any]:
    if key == "state":
        yield _state(row)
        return
    is_a_place = "dpid" in row or "single_point" in row  # the name of any other row is a channel's
    for field, value in row.items():
        if field == "name" and is_a_place:
            if key == "switch":
                yield value
        elif field == "vlans" and key == "vlan" and value is None:
            yield _ANY_VLAN
        elif field in _FIELDS.get(key, (key,)) and not isinstance(value, dict):
            yield from _flat(value)
        elif field == "hosts" and key == "host":
            yield from (host["address"] for host in value)
        elif field == "viewers" and key == "vlan" and isinstance(value, list):
            yield from (vlan for viewer in value for vlan in viewer["vlans"])
        elif field in ("egresses", "trees", "streams", "legs") and isinstance(value, list) and key != "kind":
            yield from (found for inner in value for found in _values(inner, key))


def _flat(value: Any) -> Iterator[Any]:
    if isinstance(value, list):
        for item in value:
            yield from _flat(item)
    else:
        yield value


def _state(row: Mapping[str, Any]) -> str:
    if "state" in row:
        return str(row["state"])
    if row.get("drained") and row.get("up", row.get("connected")):
        return "drained"
    if "up" in row:
        return "up" if row["up"] else "down"
    return "connected" if row["connected"] else "disconnected"

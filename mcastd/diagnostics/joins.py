"""Checking the requests of `mcastctl join` and `leave`, and working out what is to be stored."""

from collections.abc import Sequence
from contextlib import suppress
from http import HTTPStatus
from typing import Annotated

from pydantic import PlainValidator

from mcastd.api.server import RequestError
from mcastd.config import values
from mcastd.config.ports import StaticEntry
from mcastd.controller.queries import Queries
from mcastd.controller.stored import Join, Stored
from mcastd.diagnostics.requests import looking_up, read_request
from mcastd.model.addresses import format_address
from mcastd.model.ports import Port, PortKind, format_dpid
from mcastd.model.words import name_vlan, some
from mcastd.views.naming import find_channel, find_feeds, for_each, held_vlans, is_prefix, names_no_channel

_MAX_ON_A_PORT = 4096


class _Request(StaticEntry):
    switch: str
    port: Annotated[str, PlainValidator(values.port_name)]


def with_join(queries: Queries, stored: Stored, body: object) -> Stored:
    if problem := _unknown_name(queries, body):
        raise RequestError(HTTPStatus.BAD_REQUEST, problem)
    for each in _for_each_feed(queries, body):
        stored = _with_one(queries, stored, each)
    _check_untagged(queries, body)
    return stored


def without_join(queries: Queries, stored: Stored, body: object) -> Stored:
    if problem := _unknown_name(queries, body):
        advice = (
            "A join stays after its channel is removed: "
            "leave by group, with the source and VLAN that mcastctl members lists"
        )
        raise RequestError(HTTPStatus.BAD_REQUEST, f"{problem}{'' if problem.endswith('?') else '.'} {advice}")
    for each in _for_each_feed(queries, body):
        stored = _without_one(queries, stored, each)
    return stored


def _typed_group(body: object) -> str | None:
    group = body.get("group") if isinstance(body, dict) else None
    return group if isinstance(group, str) else None


def _unknown_name(queries: Queries, body: object) -> str | None:
    """Say so if a request's group is no address, URL or channel."""
    typed = _typed_group(body)
    if typed is None or is_prefix(typed) or find_feeds(queries, typed):
        return None
    return "group: " + names_no_channel(queries, typed, "a group or a prefix")


def _for_each_feed(queries: Queries, body: object) -> Sequence[object]:
    """Turn a request that names a channel or a URL into one for each of its streams."""
    typed = _typed_group(body)
    if typed is None or not isinstance(body, dict):
        return [body]
    feeds = find_feeds(queries, typed)
    if channel := find_channel(queries, typed):
        vlans = held_vlans(queries, channel)
        feeds = tuple(feed._replace(vlan=vlans.get(feed, feed.vlan)) for feed in feeds)
    with suppress(LookupError):  # a port that is not known is reported later
        port = queries.edge_of(queries.find_port(*_place(body)))
        feeds = tuple(feed._replace(vlan=queries.channels.receiver_vlan(feed, port)) for feed in feeds)
    copies = for_each(feeds, body)
    return [copy for index, copy in enumerate(copies) if copy not in copies[:index]]


def _place(body: dict[str, object]) -> tuple[str, str]:
    """Return the names of the switch and the port in a request that has yet to be checked."""
    return str(body.get("switch")), str(body.get("port"))


def _check_untagged(queries: Queries, body: object) -> None:
    """Refuse a channel that is held untagged to a port that would join it on its access VLAN, and get nothing."""
    channel = find_channel(queries, _typed_group(body) or "")
    if channel is None or not isinstance(body, dict) or body.get("vlan"):
        return
    if untagged := [feed for feed, vlan in held_vlans(queries, channel).items() if vlan is None]:
        port, _ = _read(queries, for_each(channel.feeds, body)[0])
        access = queries.policy(port).access
        if access and any(queries.channels.receiver_vlan(feed, port) != access for feed in untagged):
            problem = f'{queries.describe(port)} is on VLAN {access}, and "{channel.name}" is sent untagged'
            raise RequestError(HTTPStatus.BAD_REQUEST, problem)


def _with_one(queries: Queries, stored: Stored, body: object) -> Stored:
    port, row = _read(queries, body)
    join = row.join
    try:
        queries.groups.check_join(join.groups, join.source)
    except ValueError as error:
        raise RequestError(HTTPStatus.BAD_REQUEST, str(error)) from None
    record = queries.port(port)
    if record and record.kind is PortKind.TRUNK:
        raise RequestError(HTTPStatus.BAD_REQUEST, f"{queries.describe(port)} is a fabric port, and has no hosts")
    if not queries.policy(port).carries(join.vlan):
        what = name_vlan(join.vlan)
        raise RequestError(HTTPStatus.BAD_REQUEST, f"{queries.describe(port)} does not carry {what}")
    on_port = sum(other.port == row.port and other.switch == row.switch for other in stored.joins)
    if row not in stored.joins and on_port >= _MAX_ON_A_PORT:
        raise RequestError(HTTPStatus.CONFLICT, f"the port has {_MAX_ON_A_PORT} such joins already")
    return stored._replace(joins=stored.joins | {row})


def _without_one(queries: Queries, stored: Stored, body: object) -> Stored:
    if stranded := _stranded(queries, stored, read_request(_Request, body)):
        return stored._replace(joins=stored.joins - stranded)
    port, row = _read(queries, body)
    rows = stored.joins & {row._replace(port=name) for name in queries.stored_names(port)}
    if not rows:
        is_configured = row.join in queries.policy(port).static
        why = "that join is in the config" if is_configured else "no such join was made with mcastctl join"
        if not is_configured and (others := _other_joins(queries, stored, port, row)):
            why += f"; it has joined that group with {some(others)}"
        raise RequestError(HTTPStatus.CONFLICT, f"{queries.describe(port)}: {why}")
    return stored._replace(joins=stored.joins - rows)


def _other_joins(queries: Queries, stored: Stored, port: Port, asked: Join) -> list[str]:
    """Return the options with which a port has joined the same groups."""
    names = queries.stored_names(port)
    found = []
    for row in stored.joins:
        if row.switch == port.switch and row.port in names and row.join.groups == asked.join.groups:
            source = f"--source {format_address(row.join.source)}" if row.join.source else "no --source"
            found.append(f"{source} and --vlan {row.join.vlan}" if row.join.vlan else source)
    return sorted(found)


def _stranded(queries: Queries, stored: Stored, request: _Request) -> set[Join]:
    """Return the stored joins that a request names, if their port is gone. Its access VLAN is then unknown."""
    with suppress(LookupError):
        queries.find_port(request.switch, request.port)
        return set()
    return {
        row
        for row in stored.joins
        if row.port == request.port
        and request.switch in (queries.switch_name(row.switch), format_dpid(row.switch))
        and row.join == request.join(row.join.vlan)
    }


def _read(queries: Queries, body: object) -> tuple[Port, Join]:
    request = read_request(_Request, body)
    with looking_up():
        port = queries.edge_of(queries.find_port(request.switch, request.port))
    return port, Join(port.switch, queries.stored_names(port)[0], request.join(queries.policy(port).access))

"""A `join` or `leave` that names a range of groups, which stands for one request for each prefix of the range."""

import re
from collections.abc import Callable
from http import HTTPStatus

from mcastd.api.server import RequestError
from mcastd.config.group_ranges import read_groups
from mcastd.controller.queries import Queries
from mcastd.controller.stored import Stored
from mcastd.model.prefixes import format_prefix
from mcastd.views.naming import find_channel, is_prefix

_MAX_PREFIXES = 64  # each takes a pass over the stored joins. Every range of IPv4 groups has fewer


def for_each_prefix(
    change: Callable[[Queries, Stored, object], Stored], body: object, queries: Queries, stored: Stored
) -> Stored:
    """Return the stored state after a request. If one prefix of a range is refused, the whole request is."""
    if not isinstance(body, dict) or not _is_range(queries, body.get("group")):
        return change(queries, stored, body)
    try:
        prefixes = read_groups(body["group"])
    except ValueError as error:
        raise RequestError(HTTPStatus.BAD_REQUEST, f"group: {error}") from None
    if len(prefixes) > _MAX_PREFIXES:
        problem = f"group: the range takes more than {_MAX_PREFIXES} prefixes; give a prefix, or a shorter range"
        raise RequestError(HTTPStatus.BAD_REQUEST, problem)
    for prefix in prefixes:
        stored = change(queries, stored, body | {"group": format_prefix(prefix)})
    return stored


def _is_range(queries: Queries, group: object) -> bool:
    """Return whether a request's group is an address and a dash, and is not the name of a channel."""
    if not isinstance(group, str):
        return False
    first, *rest = re.split("[-\u2013]", group, maxsplit=1)
    return bool(rest) and is_prefix(first) and find_channel(queries, group) is None

"""The JSON of the Query API: the request for a subscription, its answer, and the grains on its websocket."""

import json
from typing import Any, NamedTuple

from pydantic import ValidationError

from mcastd.nmos.resources import MAX_ID_LENGTH, MODELS, Kind, Resource

MAX_MESSAGE_SIZE = 32 << 20
MAX_MESSAGE_VALUES = 2_000_000  # a message of nothing but "[]," would take twenty times its size in memory

_UPDATE_INTERVAL_MS = 20  # short, since nmos-cpp sends only ten resources in a message


class NmosError(Exception):
    """A registry or a sender can't be reached, or its answer can't be used."""


class Change(NamedTuple):
    """News of one resource. With neither a resource nor a fault, it was removed."""

    id: str
    resource: Resource | None = None
    fault: str | None = None  # why it can't be read


def subscription_request(kind: Kind, is_secure: bool, wants_older: bool) -> dict[str, Any]:
    """Return the body of a POST to /subscriptions. Unless asked, a registry hides the nodes of older versions."""
    return {
        "resource_path": f"/{kind}",
        "params": {"query.downgrade": "v1.0"} if wants_older else {},
        "max_update_rate_ms": _UPDATE_INTERVAL_MS,
        "persist": False,
        "secure": is_secure,
    }


def read_ws_href(body: bytes) -> str:
    """Return the websocket's URL from the answer to a subscription. Raises NmosError."""
    match _read_json(body):
        case {"ws_href": str(url)}:
            return url
    raise NmosError("the answer to a subscription has no ws_href")


def read_grain(kind: Kind, message: str | bytes) -> list[Change]:
    """Return the changes in a websocket's message. Raises NmosError if it isn't a grain."""
    match _read_json(message):
        case {"grain": {"data": list(events)}}:
            return [_read_event(kind, event) for event in events]
    raise NmosError(f"a message about {kind} is not an IS-04 grain")


def _read_event(kind: Kind, event: object) -> Change:
    match event:
        case {"path": str(resource_id), **rest} if len(resource_id) <= MAX_ID_LENGTH:
            post = rest.get("post")
        case _:
            raise NmosError(f"an event about {kind} has no ID in its path")
    if post is None:
        return Change(resource_id)
    try:
        return Change(resource_id, MODELS[kind].model_validate(post))
    except ValidationError as error:
        first = error.errors()[0]
        attribute = ".".join(map(str, first["loc"])) or "post"
        return Change(resource_id, fault=f"{attribute}: {first['msg']}")


def _read_json(data: str | bytes) -> object:
    try:
        text = data if isinstance(data, str) else data.decode()
        if text.count(",") + text.count("[") + text.count("{") > MAX_MESSAGE_VALUES:
            raise NmosError(f"a message has more than {MAX_MESSAGE_VALUES:,} values")
        return json.loads(text, object_hook=_without_pre)
    except (ValueError, RecursionError) as error:
        raise NmosError(f"a message is not JSON: {error}") from None


def _without_pre(value: dict[str, Any]) -> dict[str, Any]:
    """Drop a resource's earlier state, which is half of a grain.

    Having a hook at all lets the event loop run while a thread parses: without one, the parser holds Python's lock.
    """
    value.pop("pre", None)
    return value

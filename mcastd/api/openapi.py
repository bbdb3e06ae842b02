"""The OpenAPI description of every route."""

from collections.abc import Sequence
from typing import Any

from mcastd import __version__
from mcastd.api.lists import FILTERS
from mcastd.api.schemas import SCHEMAS, TEXT, Schema, many, ref

_JSON = "application/json"
_LISTS = {
    "switches": ("Switch", "Every switch that is configured, connected, or missing and not yet forgotten"),
    "links": ("Link", "Each link once, with its load"),
    "ports": ("Port", "Every port of every switch"),
    "hosts": ("Host", "The MAC addresses that have been learnt"),
    "members": ("Member", "Each group on each port"),
    "channels": ("Channel", "The channels of the config, of bookings and of the NMOS registry"),
    "streams": ("Stream", "The streams, with their trees and viewers"),
    "viewers": ("Viewer", "Each port that wants each stream, with its hosts"),
    "alarms": ("Alarm", "What is wrong now, the worst first"),
}
_PARAMETERS = {
    "switch": "A switch's name, or a pattern such as leaf*",
    "port": "A port's name, or a pattern",
    "vlan": "A VLAN's number; in a filter, also untagged",
    "group": "A group's address, a channel's name or a stream's URL; in a filter, also a prefix",
    "name": "A channel's name, or a pattern",
    "origin": "config, booked or nmos",
    "health": "ok, or a kind of alarm",
    "source": "A source's address; in a filter, also a prefix",
    "mac": "A MAC address, or a pattern",
    "kind": "The row's kind, or a pattern",
    "severity": "critical or warning",
    "seconds": "For how long to watch the counters, from 1 to 60",
    "state": "A stream's state; or up, down, drained, connected or disconnected",
    "host": "An IP address; in a filter, also a prefix; in why, also a MAC address or SWITCH:PORT",
    "a": "A switch, or SWITCH:PORT for one link",
    "b": "With this switch, the links between the two are meant",
    "plane": "red or blue; in whatif, it takes the place of a and b; in the filter of links, also cross",
    "after": "Begin after the event with this id; 0 for all that are kept. The header Last-Event-ID overrides it",
    "viewers": "With true, hosts' joins and leaves in place of the other events. They have IDs of their own",
    "no_daemon": "With true, what each failure would cost while no daemon runs",
    "brief": "With true, an event names at most three streams, and counts all of them in outcomes",
}


def description() -> dict[str, Any]:
    paths = {
        "/v1/status": _get("The daemon's role, and counts", ref("Status")),
        **{f"/v1/{name}": _get(text, many(ref(row)), FILTERS[name]) for name, (row, text) in _LISTS.items()},
        "/v1/risks": _get(
            "What would leave viewers without a ready backup, the worst first",
            many(ref("Risk")),
            (*FILTERS["risks"], "no_daemon"),
        ),
        "/v1/streams/brief": _get("One short row for each stream", many(ref("BriefStream")), FILTERS["streams"]),
        "/v1/events": _get("The latest events, the oldest first", many(ref("Event")), (*FILTERS["events"], "viewers")),
        "/v1/events/stream": _get(
            "Server-sent events, each with an Event as its data",
            TEXT,
            (*FILTERS["events"], "viewers", "after", "brief"),
            media="text/event-stream",
        ),
        "/v1/why": _get(
            "Why a host gets a group, or doesn't", ref("Why"), ("host", "group", "source", "vlan", "seconds")
        ),
        "/v1/verify": _get("Read the switches' tables, and check them", ref("Verify")),
        "/v1/whatif": _get("What the loss of a switch, links or a plane would do", ref("WhatIf"), ("a", "b", "plane")),
        "/v1/doctor": _get("The traps in the set-up, each with what mends it", ref("Doctor")),
        "/v1/setup": _get("What a switch needs to know in order to attach to this daemon", ref("Setup")),
        "/v1/join": _post("Make a static join", "StaticJoin", "Changed"),
        "/v1/leave": _post("Undo a static join", "StaticJoin", "Changed"),
        "/v1/book": _post("Book all of some channels, or none. The body may have 4 MiB", "Booking", "Booked"),
        "/v1/unbook": _post("Undo the bookings of some channels", "Unbooking", "Unbooked"),
        "/v1/drain": _post(
            "Move traffic off a switch or links, and answer when that is done", "DrainTarget", "Drained"
        ),
        "/v1/undrain": _post("Undo a drain", "UndrainTarget", "Undrained"),
        "/v1/forget": _post("Stop listing a missing switch, or links that are down", "Target", "Forgotten"),
        "/v1/reload": _post("Read the config file again", None, "Reloaded"),
        "/v1/openapi.json": _get("This description", {"type": "object"}),
        "/metrics": _get("Metrics for Prometheus", TEXT, media="text/plain"),
    }
    for path, operations in paths.items():
        for operation in operations.values():
            operation["operationId"] = path.removeprefix("/v1").strip("/").replace("/", "_").removesuffix(".json")
    return {
        "openapi": "3.1.0",
        "info": {"title": "mcastd", "version": __version__, "description": "Later releases may add routes and fields."},
        "paths": paths,
        "components": {
            "schemas": SCHEMAS,
            "responses": {"Error": {"description": "Why not", "content": {_JSON: {"schema": ref("Error")}}}},
            "securitySchemes": {
                "token": {"type": "http", "scheme": "bearer", "description": "Over TCP; the unix socket needs none"}
            },
        },
    }


def _get(
    summary: str, answer: Schema, optional: Sequence[str] = (), required: Sequence[str] = (), media: str = _JSON
) -> dict[str, Any]:
    parameters = [
        {"name": name, "in": "query", "required": name in required, "description": _PARAMETERS[name], "schema": TEXT}
        for name in (*required, *optional)
    ]
    return {"get": {"summary": summary, "parameters": parameters, "responses": _responses(answer, media)}}


def _post(summary: str, request: str | None, answer: str) -> dict[str, Any]:
    body = {"requestBody": {"required": True, "content": {_JSON: {"schema": ref(request)}}}} if request else {}
    return {"post": {"summary": summary, "security": [{"token": []}], **body, "responses": _responses(ref(answer))}}


def _responses(answer: Schema, media: str = _JSON) -> dict[str, Any]:
    return {
        "200": {"description": "The answer", "content": {media: {"schema": answer}}},
        "default": {"$ref": "#/components/responses/Error"},
    }

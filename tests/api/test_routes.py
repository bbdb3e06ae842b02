"""The daemon's own routes over in-memory switches: their description, and the event stream."""

import json

import pytest
from jsonschema import Draft202012Validator
from openapi_spec_validator import validate

from mcastd.api.connections import Limits
from mcastd.api.openapi import description
from mcastd.controller.history import Notice
from mcastd.model.streams import Stream
from mcastd.views.filters import filtered
from mcastd.views.order import in_order
from tests.api.serving import TOKEN, routes_of, serving

JOIN = {"switch": "s3", "port": "s3-h3", "group": "239.1.1.1"}
REQUESTS = {
    "/v1/why": {"host": "s2:s2-h2", "group": "239.1.1.1"},
    "/v1/whatif": {"a": "s1", "b": "s5"},
    "/v1/join": JOIN,
    "/v1/leave": JOIN,
    "/v1/book": {"channels": [{"name": "News", "group": "239.9.1.1", "from": "s1:s1-h1", "to": ["s3:s3-h3"]}]},
    "/v1/unbook": {"names": ["Sport"]},
    "/v1/drain": {"a": "s1", "b": "s2"},
    "/v1/undrain": {"a": "s1", "b": "s2"},
    "/v1/forget": {"a": "s1", "b": "s2"},
}


def closed(schema):
    """So that a field which the description leaves out is a failure."""
    if isinstance(schema, list):
        return list(map(closed, schema))
    if not isinstance(schema, dict):
        return schema
    more = {"additionalProperties": False} if "properties" in schema else {}
    return {key: closed(value) for key, value in schema.items()} | more


def check(value, schema):
    Draft202012Validator(closed(schema | {"components": description()["components"]})).validate(value)


async def next_event(answer):
    while (text := (await answer.content.readuntil(b"\n\n")).decode()).startswith(":"):
        pass
    first, second = text.strip().split("\n")
    event = json.loads(second.removeprefix("data: "))
    assert first == f"id: {event['id']}"
    check(event, {"$ref": "#/components/schemas/Event"})
    return event


def test_the_description_is_valid_and_names_every_route(world):
    validate(description())
    described = {(path, method.upper()) for path, methods in description()["paths"].items() for method in methods}
    assert described == {(path, route.method) for path, route in routes_of(world).items()}


async def test_real_answers_fit_the_description(world, client):
    async with serving(routes_of(world)) as server:
        paths = (await (await client.get(f"{server.url}/v1/openapi.json")).json())["paths"]
        filled = set()
        for has_failed in (False, True):
            for path, methods in paths.items():
                [(method, operation)] = methods.items()
                [(media, content)] = operation["responses"]["200"]["content"].items()
                asked = REQUESTS.get(path, {})
                if path == "/v1/forget" and not has_failed:
                    continue
                if body := operation.get("requestBody"):
                    check(asked, body["content"][media]["schema"])
                elif method == "get":
                    known = {parameter["name"]: parameter["required"] for parameter in operation["parameters"]}
                    assert {name for name in known if known[name]} <= asked.keys() <= known.keys()
                how = {"params" if method == "get" else "json": asked, "headers": {"Authorization": f"Bearer {TOKEN}"}}
                async with client.request(method, server.url + path, **how) as answer:
                    assert (path, answer.status, answer.content_type) == (path, 200, media)
                    if media == "application/json":
                        check(value := await answer.json(), content["schema"])
                    if media != "application/json" or value:
                        filled.add(path)
            if not has_failed:
                world.cut(world.cable(1, 2))
                world.settle()
        assert filled == paths.keys()
        for path in ("/v1/why", "/v1/streams?group=x", "/v1/streams/brief?group=x", "/v1/events/stream?brief=1"):
            answer = await client.get(server.url + path)
            assert answer.status == 400
            check(await answer.json(), {"$ref": "#/components/schemas/Error"})


@pytest.mark.parametrize(
    ("query", "count"), [("", 5), ("group=239.2.0.0/15", 2), ("group=239.1.1.1&source=10.0.0.1", 1), ("source=::/0", 0)]
)
async def test_streams_are_filtered_by_address(world, client, query, count):
    async with serving(routes_of(world)) as server:
        assert len(await (await client.get(f"{server.url}/v1/streams?{query}")).json()) == count


def test_many_streams_are_sorted_with_pauses():
    streams = [Stream(None, bytes(4), (number * 7919 % 10_000).to_bytes(4)) for number in range(10_000)]
    found = list(in_order({stream: stream for stream in streams}))
    assert found.count(None) > 30
    assert [stream for stream in found if stream] == sorted(streams, key=lambda stream: stream.group)


def test_a_long_event_is_filtered_with_pauses():
    event = {"kind": "failover", "streams": [{"group": f"239.1.{n >> 8}.{n & 255}"} for n in range(1000)]}
    *pauses, found = filtered("events", [event], {"group": "239.1.3.231", "kind": "failover"})
    assert (found, set(pauses)) == (event, {None})
    assert not any(filtered("events", [event], {"group": "239.1.3.232"}))


@pytest.mark.parametrize("query", ["", "switch=s2", "switch=s5", "port=s2-h2", "group=239.2.0.0/15", "state=idle"])
async def test_brief_streams_take_the_same_filters(world, client, query):
    async with serving(routes_of(world)) as server:
        long = await (await client.get(f"{server.url}/v1/streams?{query}")).json()
        brief = await (await client.get(f"{server.url}/v1/streams/brief?{query}")).json()
    check(brief, {"items": {"$ref": "#/components/schemas/BriefStream"}})
    viewers = [(row["group"], sum(len(egress["viewers"]) for egress in row["egresses"])) for row in long]
    assert [(row["group"], row["viewers"]) for row in brief] == viewers


async def test_joins_and_leaves_are_streamed_only_on_request_and_resume_by_their_own_ids(world, client):
    async with serving(routes_of(world)) as server:
        url = f"{server.url}/v1/events/stream"
        async with client.get(url) as others, client.get(f"{url}?viewers=true") as viewers:
            world.hosts["h2"].join("239.9.9.9", vlan=7)
            world.hosts["h2"].leave("239.9.9.9", vlan=7)
            world.cut(world.cable(1, 2))
            world.settle()
            assert (await next_event(others))["kind"] == "failover"
            join, leave = await next_event(viewers), await next_event(viewers)
        assert [join[key] for key in ("kind", "port", "host", "vlan")] == ["viewer-joined", "s2-h2", "10.0.0.2", 7]
        async with client.get(f"{url}?viewers=true&after=0", headers={"Last-Event-ID": str(join["id"])}) as resumed:
            assert (await next_event(resumed))["id"] == leave["id"] == join["id"] + 1


async def test_the_event_stream_begins_where_it_is_told_and_keeps_alive(world, client):
    events = world.queries.history
    async with serving(routes_of(world), Limits(keep_alive=0.01)) as server:
        url = f"{server.url}/v1/events/stream"
        for query, last, first in (("0", None, 1), ("2", None, 3), ("0", "4", 5), ("0", "999999", 1)):
            async with client.get(f"{url}?after={query}", headers={"Last-Event-ID": last} if last else {}) as answer:
                assert [(await next_event(answer))["id"] for _ in range(2)] == [first, first + 1]
        assert (await client.get(url, headers={"Last-Event-ID": "x"})).status == 400

        async with client.get(f"{url}?kind=failover") as whole, client.get(f"{url}?brief=true") as brief:
            for _ in range(3):
                assert await whole.content.readuntil(b"\n\n") == b": keep-alive\n\n"
            many = {Stream(None, bytes(4), number.to_bytes(4)): "shed" for number in range(1000)}
            events.add(Notice("table-full", world.now, {"switch": "s1"}, many))
            world.cut(world.cable(1, 2))
            world.settle()
            assert (await next_event(whole))["kind"] == "failover"
            event = await next_event(brief)
            assert (len(event["streams"]), event["outcomes"]) == (3, {"shed": 1000})


@pytest.mark.parametrize(
    ("path", "body", "error"),
    [
        ("book", [], "expected a JSON object"),
        ("join", [], "expected a JSON object"),
        ("book", {"channels": ["News"]}, "channels[0]: expected a JSON object"),
        ("unbook", {"names": "News"}, "names: expected a list"),
    ],
)
async def test_a_body_of_the_wrong_shape_is_explained_in_the_words_of_json(world, client, path, body, error):
    async with serving(routes_of(world)) as server:
        answer = await client.post(f"{server.url}/v1/{path}", json=body, headers={"Authorization": f"Bearer {TOKEN}"})
        assert (answer.status, await answer.json()) == (400, {"error": error})

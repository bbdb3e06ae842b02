"""Access and limits, on real sockets."""

import asyncio
import itertools
import json
import os
import socket
from contextlib import suppress

import aiohttp
import pytest

from mcastd.api.bodies import json_pieces
from mcastd.api.connections import Limits
from mcastd.api.server import Kind, Route
from mcastd.api.unix import bind_unix
from mcastd.lab.processes import until
from tests.api.canned import giving
from tests.api.serving import TOKEN, serving

BEARER = {"Authorization": f"Bearer {TOKEN}"}
PATIENT = Limits(head_time=600, body_time=600, stall_time=600)


def routes(rows=(), written=None):
    async def write(body):
        if written is not None:
            written.append(body)
        return {}

    return {
        "/read": Route(Kind.VIEW, giving({"fine": True})),
        "/rows": Route(Kind.VIEW, giving(rows)),
        "/write": Route(Kind.COMMAND, write),
        "/events": Route(Kind.EVENTS, giving(list)),
    }


@pytest.fixture(params=["unix", "tcp"])
async def send(request):
    """Opens a connection of either kind, and sends these bytes."""
    writers = []

    async def send(server, data):
        tcp = request.param == "tcp"
        reader, writer = await (
            asyncio.open_connection("127.0.0.1", server.port) if tcp else asyncio.open_unix_connection(server.path)
        )
        writers.append(writer)
        writer.write(data)
        return reader, writer

    yield send
    for writer in writers:
        writer.transport.abort()


def head(line, *headers):
    return "\r\n".join(
        [f"{line} HTTP/1.1", "Host: localhost", f"Authorization: Bearer {TOKEN}", *headers, "", ""]
    ).encode()


async def status(connection):
    return int((await connection[0].readline()).split()[1])


@pytest.mark.parametrize(
    ("token", "header", "expected"),
    [
        (TOKEN, f"Bearer {TOKEN}", 200),
        (TOKEN, f"bearer  {TOKEN}", 200),
        (TOKEN, None, 401),
        (TOKEN, "Bearer", 401),
        (TOKEN, f"Bearer {TOKEN}x", 401),
        (TOKEN, f"Bearer {TOKEN}é", 401),
        (TOKEN, f"Basic {TOKEN}", 401),
        (None, None, 403),
        (None, "Bearer ", 403),
        (None, f"Bearer {TOKEN}", 403),
    ],
)
async def test_a_write_over_tcp_needs_the_token(client, logs, token, header, expected):
    written = []
    async with serving(routes(written=written), token=token) as server:
        answer = await client.post(f"{server.url}/write", headers={"Authorization": header} if header else {})
        assert (answer.status, len(written)) == (expected, expected == 200)
        assert ("WWW-Authenticate" in answer.headers) == (expected == 401)
        assert TOKEN not in await answer.text() + str(logs)
        assert (await client.get(f"{server.url}/read")).status == 200
        assert (await client.get(f"{server.url}/write")).status == 405


async def test_the_unix_socket_needs_no_token():
    async with (
        serving(routes()) as server,
        aiohttp.ClientSession(connector=aiohttp.UnixConnector(server.path)) as local,
    ):
        assert (await local.post("http://anything/write")).status == 200
        assert "<title>mcastd" in await (await local.get("http://anything/")).text()


def test_the_sockets_file_is_never_open_to_others(tmp_path_factory, monkeypatch):
    path, modes, bind = tmp_path_factory.mktemp("s") / "s", [], socket.socket.bind
    monkeypatch.setattr(socket.socket, "bind", lambda *given: (bind(*given), modes.append(path.stat().st_mode & 0o777)))
    umask = os.umask(0)
    try:
        with bind_unix(path):
            assert [*modes, path.stat().st_mode & 0o777] == [0o600, 0o660]
    finally:
        os.umask(umask)


@pytest.mark.parametrize(
    ("headers", "expected"),
    [
        ({"Host": "localhost:1"}, 200),
        ({"Host": "[::1]:8653"}, 200),
        ({"Host": "MAP.example.net.:8653"}, 200),
        ({"Host": "map.example.net", "Origin": "https://map.example.net", "Sec-Fetch-Site": "same-origin"}, 200),
        ({"Host": "other.example"}, 403),
        ({"Host": "127.0.0.1.other.example"}, 403),
        ({"Host": "localhost:1@other.example"}, 403),
        ({"Origin": "http://other.example"}, 403),
        ({"Origin": "http://127.0.0.1:1"}, 403),
        ({"Origin": "null"}, 403),
        ({"Referer": "http://other.example/"}, 403),
        ({"Sec-Fetch-Site": "cross-site"}, 403),
        ({"Sec-Fetch-Site": "same-site"}, 403),
    ],
)
async def test_other_sites_are_refused_even_with_the_token(client, headers, expected):
    async with serving(routes()) as server:
        for method, path in (("GET", "read"), ("POST", "write")):
            answer = await client.request(method, f"{server.url}/{path}", headers=headers | BEARER)
            assert answer.status == expected
            assert not any(name.startswith("Access-Control") for name in answer.headers)
            assert answer.headers["X-Content-Type-Options"] == "nosniff"
            assert "frame-ancestors 'none'" in answer.headers["Content-Security-Policy"]


async def test_another_site_may_link_to_the_page_but_not_frame_it(client):
    async with serving(routes()) as server:
        for use, expected in (("document", 200), ("iframe", 403)):
            answer = await client.get(server.url, headers={"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": use})
            assert answer.status == expected


@pytest.mark.parametrize(
    ("data", "expected"),
    [
        (head("GET /page/../server.py"), 404),
        (head("GET /read", f"Authorization: Bearer {TOKEN}\1"), 400),
        (head("GET /read", f"Authorization: Bearer {TOKEN * 500}"), 400),
        (head("GET /read", *(f"X-{number}: {'x' * 8000}" for number in range(5))), 413),
        (head("POST /write", "Content-Length: 1000000000"), 413),
        (head("POST /write", "Transfer-Encoding: chunked") + b"1400\r\n" + b" " * 0x1400 + b"\r\n", 413),
        (head("POST /write", "Content-Length: 4000") + b"[" * 4000, 400),
        (head("POST /write", "Content-Length: 2") + b"\xff{", 400),
    ],
    ids=lambda value: value if isinstance(value, int) else len(value),
)
async def test_a_bad_or_large_request_is_refused_without_waiting_or_quoting_it(send, logs, data, expected):
    async with serving(routes(), PATIENT) as server:
        reader, _ = connection = await send(server, data)
        assert await status(connection) == expected
        rest = await reader.readuntil(b'"}')
        assert b'{"error": ' in rest
        assert TOKEN.encode() not in rest
    assert logs == []


async def test_slow_clients_are_dropped(send):
    async with serving(routes(), PATIENT._replace(head_time=0.2)) as server:
        silent, dripping = await send(server, b""), await send(server, b"GET /read HTTP/1.1\r\nX: ")
        while not (dripping[0].at_eof() or dripping[1].is_closing()):
            dripping[1].write(b"x")
            await asyncio.sleep(0.05)
        assert await silent[0].read() == b""
    async with serving(routes(), PATIENT._replace(body_time=0.05)) as server:
        assert await status(await send(server, head("POST /write", "Content-Length: 2") + b"{")) == 408


@pytest.mark.parametrize(("limit", "refusal"), [("connections", 503), ("event_streams", 429)])
async def test_past_a_cap_the_newcomer_is_refused_until_another_leaves(send, limit, refusal):
    async with serving(routes(), PATIENT._replace(**{limit: 2})) as server:
        held = [await send(server, head("GET /events")) for _ in range(2)]
        assert [await status(connection) for connection in held] == [200, 200]
        assert await status(await send(server, head("GET /events"))) == refusal
        held[0][1].close()

        async def has_room():
            with suppress(ConnectionError, IndexError):
                return await status(await send(server, head("GET /events"))) == 200

        await until(has_room, "there is room again")


async def test_a_full_tcp_listener_leaves_room_on_the_unix_socket(client):
    async with serving(routes(), PATIENT._replace(connections=1)) as server:
        held = await client.get(f"{server.url}/events")
        assert [held.status, (await client.get(f"{server.url}/read")).status] == [200, 503]
        async with aiohttp.ClientSession(connector=aiohttp.UnixConnector(server.path)) as local:
            assert (await local.get("http://localhost/read")).status == 200


@pytest.mark.parametrize(("row", "limit"), [({"text": "x" * 50_000}, "stall_time"), (None, "answer_time")])
async def test_an_answer_that_is_not_read_or_never_ends_is_given_up(send, row, limit):
    ended = asyncio.Event()

    def rows():
        try:
            yield from itertools.repeat(row)
        finally:
            ended.set()

    async def handle(query):
        return rows()

    async with serving({"/rows": Route(Kind.VIEW, handle)}, PATIENT._replace(**{limit: 0.2})) as server:
        await send(server, head("GET /rows"))
        await until(ended.is_set, "the answer is dropped")


async def test_a_list_that_fails_half_way_is_not_taken_for_whole(client, logs):
    async with serving(routes({"n": 1 // number} for number in (1, 0))) as server:
        with pytest.raises(aiohttp.ClientError):
            await (await client.get(f"{server.url}/rows")).read()
    assert [line["event"] for line in logs] == ["request failed"]


async def test_the_loop_runs_between_any_two_slices_however_many_clients_list(client, monkeypatch):
    monkeypatch.setattr("mcastd.api.server.SLICE", 0)
    turn, turns = 0, []

    async def count_turns():
        nonlocal turn
        while True:
            turn += 1
            await asyncio.sleep(0)

    async def handle(query):
        return (turns.append(turn) or {"n": number} for number in range(100))

    async def read(url):
        return await (await client.get(url)).json()

    counting = asyncio.create_task(count_turns())
    async with serving({"/rows": Route(Kind.VIEW, handle)}) as server:
        lists = await asyncio.gather(*(read(f"{server.url}/rows") for _ in range(5)))
    counting.cancel()
    assert lists == [[{"n": number} for number in range(100)]] * 5
    assert len(set(turns)) == 500


@pytest.mark.parametrize(("turn_takes", "rows_in_a_turn"), [(0, 1), (0.01, 3), (1, 6)])
async def test_a_list_gets_a_larger_slice_of_a_long_turn(client, monkeypatch, turn_takes, rows_in_a_turn):
    now, turn, turns = 0, 0, []
    monkeypatch.setattr("mcastd.api.server.monotonic", lambda: now)

    async def work():
        nonlocal now, turn
        while True:
            now += turn_takes
            turn += 1
            await asyncio.sleep(0)

    def rows():
        nonlocal now
        for number in range(60):
            now += 0.0009
            turns.append(turn)
            yield {"n": number}

    working = asyncio.create_task(work())
    async with serving(routes(rows())) as server:
        assert len(await (await client.get(f"{server.url}/rows")).json()) == 60
    working.cancel()
    assert max(map(turns.count, turns)) == rows_in_a_turn


def test_a_long_row_is_encoded_in_short_pieces():
    row = {"id": 1, "none": [], "streams": [{"n": number} for number in range(10_000)], "last": "é"}
    pieces = list(json_pieces([None, row, None, {}]))
    assert json.loads("".join(pieces)) == [row, {}]
    assert max(map(len, pieces)) < 1000


@pytest.mark.parametrize("chunk_size", [16, 65536])
async def test_a_chunked_body_far_over_a_large_limit_gets_413(send, logs, chunk_size):
    written = []
    large = {"/write": routes(written=written)["/write"]._replace(max_body=1 << 18)}
    chunk = b"%x\r\n%s\r\n" % (chunk_size, b" " * chunk_size)
    async with serving(large, PATIENT) as server:
        data = head("POST /write", "Transfer-Encoding: chunked") + chunk * ((1 << 20) // chunk_size)
        reader, _ = connection = await send(server, data)
        assert await status(connection) == 413
        assert b"can have at most" in await reader.readuntil(b'"}')
    assert written == []

"""Takes each request to its route, and writes the answer a slice at a time, so that it never delays a failover."""

import asyncio
import json
import socket
import sys
from collections import Counter
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable, Iterator, Mapping
from contextlib import asynccontextmanager, contextmanager
from enum import Enum
from functools import partial
from http import HTTPStatus
from time import monotonic
from typing import Any, NamedTuple, cast

from aiohttp import web
from aiohttp.http import HttpProcessingError

from mcastd.api.access import SECURITY_HEADERS, Access
from mcastd.api.bodies import event_pieces, json_pieces
from mcastd.api.connections import Connection, Connections, Limits, error_response
from mcastd.api.files import page_files

SLICE = 0.0005  # seconds that an answer may hold the loop for
_BUSY_SHARE = 0.25  # of a long turn, which an answer may add to it
_MOST_SLICES = 10  # that it may add
_CHUNK = 32768  # characters
_EVENT_POLL = 0.1  # by then a failover has usually been confirmed, which its event says
_STOP_TIME = 0.5
_JSON = "application/json; charset=utf-8"
_METRICS = "text/plain; version=0.0.4; charset=utf-8"


class RequestError(Exception):
    def __init__(self, status: HTTPStatus, message: str) -> None:
        super().__init__(message)
        self.status = status


class Kind(Enum):
    """What a route's handler gives. A None among rows is only a pause."""

    VIEW = "a dict, or rows"
    INQUIRY = "a dict, which takes a while"
    COMMAND = "a dict"
    EVENTS = "a function that gives the rows that are new since its last call"
    METRICS = "pieces of text"


class Route(NamedTuple):
    """`handle` takes the JSON of a command, or the query of anything else."""

    kind: Kind
    handle: Callable[[Any], Awaitable[Any]]
    max_body: int | None = None  # in bytes, if it may be larger than usual. Only a few such are taken at once

    @property
    def method(self) -> str:
        return "POST" if self.kind is Kind.COMMAND else "GET"


class Api:
    def __init__(self, routes: Mapping[str, Route], limits: Limits | None = None) -> None:
        """`routes` are by path."""
        self._routes = routes
        self._limits = limits or Limits()
        self._files = page_files()
        self._turn = asyncio.Lock()
        self._running: Counter[tuple[Kind, Access | None]] = Counter()

    @asynccontextmanager
    async def serving(self, listener: socket.socket, access: Access | None) -> AsyncIterator[None]:
        """With no `access`, whoever can connect may do anything."""
        loop, server = asyncio.get_running_loop(), web.Server(partial(self._answer, access))
        large = {path: route.max_body for path, route in self._routes.items() if route.max_body}
        connections = Connections(server, self._limits, large)
        if listener.family != socket.AF_UNIX:
            accepting = await loop.create_server(connections, sock=listener)
        elif sys.version_info >= (3, 13):  # which by default removes the socket's file, though that may be systemd's
            accepting = await loop.create_unix_server(connections, sock=listener, cleanup_socket=False)
        else:
            accepting = await loop.create_unix_server(connections, sock=listener)
        try:
            yield
        finally:
            accepting.close()
            connections.abort()
            await server.shutdown(_STOP_TIME)

    async def _answer(self, access: Access | None, request: web.BaseRequest) -> web.StreamResponse:
        route = self._routes.get(request.path)
        is_endless = route is not None and route.kind is Kind.EVENTS
        body = request.content if route and route.kind is Kind.COMMAND else None
        with _connection(request).answering(is_endless, body):
            try:
                await self._wait_turn(request)
                if access and (refusal := access.refusal(request)):
                    raise RequestError(*refusal)
                if route is None and request.path not in self._files:
                    raise RequestError(HTTPStatus.NOT_FOUND, f"no such route; there are /, {', '.join(self._routes)}")
                allowed = ("POST",) if route and route.method == "POST" else ("GET", "HEAD")
                if request.method not in allowed:
                    return error_response(405, f"only {allowed[0]} is allowed", {"Allow": ", ".join(allowed)})
                if route is None:
                    kind, text = self._files[request.path]
                    return await self._send(request, kind, [text])
                with self._counting(route, access):
                    return await self._follow(request, route)
            except RequestError as error:
                challenge = {"WWW-Authenticate": "Bearer"} if error.status is HTTPStatus.UNAUTHORIZED else None
                return error_response(error.status, str(error), challenge)
            except ConnectionError:
                _connection(request).abort()
                return web.Response()  # nobody is left to read it

    async def _follow(self, request: web.BaseRequest, route: Route) -> web.StreamResponse:
        query = dict(request.query)
        match route.kind:
            case Kind.EVENTS:
                if last := request.headers.get("Last-Event-ID"):  # a browser that reconnects repeats its first query
                    query["after"] = last
                return await self._stream(request, await route.handle(query))
            case Kind.METRICS:
                return await self._send(request, _METRICS, await route.handle(query))
            case kind:
                value = await route.handle(await self._body(request, route) if kind is Kind.COMMAND else query)
                return await self._send(request, _JSON, json_pieces(value))

    @contextmanager
    def _counting(self, route: Route, access: Access | None) -> Iterator[None]:
        kind = Kind.INQUIRY if route.max_body else route.kind
        most = {Kind.EVENTS: self._limits.event_streams, Kind.INQUIRY: self._limits.inquiries}.get(kind)
        if most is not None and self._running[kind, access] >= most:
            raise RequestError(HTTPStatus.TOO_MANY_REQUESTS, f"{most} such requests are in progress")
        self._running[kind, access] += 1
        try:
            yield
        finally:
            self._running[kind, access] -= 1

    async def _body(self, request: web.BaseRequest, route: Route) -> object:
        limits = self._limits
        most = route.max_body or limits.body
        body = bytearray()
        try:
            async with asyncio.timeout(limits.body_time):
                while max(len(body), request.content_length or 0) <= most:
                    if not (more := await request.content.readany()):
                        return await asyncio.to_thread(_parse, body) if len(body) > limits.body else _parse(body)
                    body += more
        except TimeoutError:
            raise RequestError(HTTPStatus.REQUEST_TIMEOUT, f"the body took over {limits.body_time:g} s") from None
        except (ValueError, RecursionError, web.RequestPayloadError, HttpProcessingError):
            raise RequestError(HTTPStatus.BAD_REQUEST, "expected a JSON object") from None
        raise RequestError(HTTPStatus.REQUEST_ENTITY_TOO_LARGE, f"a body can have at most {most} bytes")

    async def _send(self, request: web.BaseRequest, content_type: str, pieces: Iterable[str]) -> web.StreamResponse:
        response = await _begin(request, content_type)
        if request.method != "HEAD":
            await self._write(request, response, pieces)
        return response

    async def _stream(self, request: web.BaseRequest, news: Callable[[], Iterable[Any]]) -> web.StreamResponse:
        response, quiet_until = await _begin(request, "text/event-stream"), 0.0
        while request.method != "HEAD":
            if monotonic() >= quiet_until:
                await response.write(b": keep-alive\n\n")
                quiet_until = monotonic() + self._limits.keep_alive
            rows = news()
            await asyncio.sleep(_EVENT_POLL)
            await self._wait_turn(request)
            await self._write(request, response, event_pieces(rows))
        return response

    async def _write(self, request: web.BaseRequest, response: web.StreamResponse, pieces: Iterable[str]) -> None:
        chunk, end = "", monotonic() + SLICE
        for piece in pieces:
            chunk += piece
            if len(chunk) >= _CHUNK:
                await response.write(chunk.encode())
                chunk = ""
            if monotonic() >= end:
                turn = await self._wait_turn(request)
                end = monotonic() + _slice_after(turn)
        if chunk:
            await response.write(chunk.encode())

    async def _wait_turn(self, request: web.BaseRequest) -> float:
        """Let the loop do its other work, and return the seconds that this took.

        However many clients there are, the loop runs only one slice between two looks at the switches.
        """
        async with self._turn:
            began = monotonic()
            await asyncio.sleep(0)
            turn = monotonic() - began
        if _connection(request).gone:
            raise ConnectionResetError
        return turn


def _parse(body: bytearray) -> object:
    """The C parser holds the GIL. The hook runs Python at each object, which lets the loop's thread take it."""
    return json.loads(body or "{}", object_hook=lambda value: value)


def _slice_after(turn: float) -> float:
    """Return how long an answer may hold the loop. When turns are long, the least slice would take minutes a list."""
    return min(max(SLICE, _BUSY_SHARE * turn), _MOST_SLICES * SLICE)


async def _begin(request: web.BaseRequest, content_type: str) -> web.StreamResponse:
    response = web.StreamResponse(headers=SECURITY_HEADERS | {"Content-Type": content_type})
    if request.version < (1, 1):  # it has no chunks, so only closing can mark the end
        response.force_close()
    await response.prepare(request)
    return response


def _connection(request: web.BaseRequest) -> Connection:
    return cast(Connection, request.protocol)

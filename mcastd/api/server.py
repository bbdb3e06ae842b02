"""`GET /v1/NAME` for each view, and `POST /v1/NAME` for each command, on a unix socket."""

import asyncio
import json
import logging
import socket
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable, Iterator, Mapping
from contextlib import asynccontextmanager, contextmanager, suppress
from http import HTTPStatus
from pathlib import Path
from time import monotonic
from typing import Any, NamedTuple

from aiohttp import web

_MAX_BODY = 4096
_BODY_TIMEOUT = 5.0
_SLICE = 0.0005  # seconds
_ROWS_AT_ONCE = 32

# aiohttp logs a traceback for each request that it can't parse. The client has been told, which is enough.
_client_errors = logging.getLogger("mcastd.api.clients")
_client_errors.addFilter(lambda record: not (record.exc_info and "aiohttp" in type(record.exc_info[1]).__module__))


class RequestError(Exception):
    def __init__(self, status: HTTPStatus, message: str) -> None:
        super().__init__(message)
        self.status = status


class Route(NamedTuple):
    """`handle` takes the query of a GET, or the JSON of a POST. It gives a dict, or rows, or a stream of rows.

    A None among the rows is only a pause.
    """

    method: str
    handle: Callable[[Any], Awaitable[Iterable[Any] | AsyncIterator[Any]]]


@asynccontextmanager
async def serve_api(listener: socket.socket, routes: Mapping[str, Route]) -> AsyncIterator[None]:
    async def answer(request: web.Request) -> web.StreamResponse:
        if (route := routes.get(request.path.removeprefix("/v1/"))) is None:
            known = ", ".join(f"/v1/{name}" for name in routes)
            return web.json_response({"error": f"no such route; there are {known}"}, status=404)
        allowed = ("GET", "HEAD") if route.method == "GET" else (route.method,)
        if request.method not in allowed:
            headers = {"Allow": ", ".join(allowed)}
            return web.json_response({"error": f"only {route.method} is allowed"}, status=405, headers=headers)
        try:
            value = await route.handle(dict(request.query) if route.method == "GET" else await _body(request))
            if isinstance(value, AsyncIterator):
                return await _stream(request, value)
            return await _render(value, request)
        except RequestError as error:
            return web.json_response({"error": str(error)}, status=error.status)

    application = web.Application(client_max_size=_MAX_BODY)
    application.router.add_route("*", "/{path:.*}", answer)
    runner = web.AppRunner(application, access_log=None, logger=_client_errors, shutdown_timeout=0.5)
    try:
        await runner.setup()
        await web.SockSite(runner, listener).start()
        yield
    finally:
        await runner.cleanup()


async def _body(request: web.Request) -> object:
    try:
        return json.loads(await asyncio.wait_for(request.read(), _BODY_TIMEOUT) or "{}")
    except (ValueError, RecursionError, TimeoutError, web.HTTPRequestEntityTooLarge):
        raise RequestError(HTTPStatus.BAD_REQUEST, f"expected a JSON object of at most {_MAX_BODY} bytes") from None


async def _stream(request: web.Request, rows: AsyncIterator[Any]) -> web.StreamResponse:
    """As server-sent events."""
    response = web.StreamResponse(headers={"Content-Type": "text/event-stream", "Cache-Control": "no-store"})
    await response.prepare(request)
    with suppress(ConnectionError):
        async for row in rows:
            if row is not None:
                await response.write(f"id: {row['id']}\ndata: {json.dumps(row)}\n\n".encode())
            elif request.transport is None:
                break
    return response


async def _render(value: Iterable[Any], request: web.Request) -> web.StreamResponse:
    """Yield to the loop between slices of a list, so that a long answer never delays a failover.

    It is sent as it grows, or the client would time out while it waits for thousands of streams.
    """
    if isinstance(value, dict):
        return web.json_response(value)
    response = web.StreamResponse(headers={"Content-Type": "application/json; charset=utf-8"})
    parts: list[str] = []
    end, opening = monotonic() + _SLICE, "["

    async def send(closing: str = "") -> None:
        await response.prepare(request)
        if request.method == "GET":
            await response.write(f"{opening}{', '.join(parts)}{closing}".encode())

    with suppress(ConnectionError):
        for row in value:
            if row is not None:
                if len(parts) == _ROWS_AT_ONCE:
                    await send()
                    parts, opening = [], ", "
                parts.append(json.dumps(row))
            if monotonic() >= end:
                await asyncio.sleep(0)
                end = monotonic() + _SLICE
        await send("]")
    return response


@contextmanager
def bind_unix(path: Path) -> Iterator[socket.socket]:
    """Take over a socket that a dead daemon left behind, but never a live one's, nor any other file."""
    path.parent.mkdir(parents=True, exist_ok=True)
    if path.is_socket():
        with socket.socket(socket.AF_UNIX) as probe, suppress(BlockingIOError):
            probe.setblocking(False)
            try:
                probe.connect(str(path))
            except ConnectionRefusedError:
                path.unlink()
            else:
                raise OSError("another daemon is listening there")
    elif path.exists():
        raise OSError("the path exists, and is not a socket")
    with socket.socket(socket.AF_UNIX) as listener:
        listener.bind(str(path))
        try:
            path.chmod(0o660)
            listener.listen()
            yield listener
        finally:
            path.unlink(missing_ok=True)

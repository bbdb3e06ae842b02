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
from typing import Any, TypeAlias

from aiohttp import web

View: TypeAlias = Callable[[str], Iterable[Any]]  # gives a dict, or the rows of a list, where None is a pause
Command: TypeAlias = Callable[[object], Awaitable[dict[str, object]]]  # takes the request's JSON

_MAX_BODY = 4096
_BODY_TIMEOUT = 5.0
_SLICE = 0.0005  # seconds

# aiohttp logs a traceback for each request that it can't parse. The client has been told, which is enough.
_client_errors = logging.getLogger("mcastd.api.clients")
_client_errors.addFilter(lambda record: not (record.exc_info and "aiohttp" in type(record.exc_info[1]).__module__))


class RequestError(Exception):
    def __init__(self, status: HTTPStatus, message: str) -> None:
        super().__init__(message)
        self.status = status


@asynccontextmanager
async def serve_api(
    listener: socket.socket, names: list[str], view: View, commands: Mapping[str, Command]
) -> AsyncIterator[None]:
    async def answer(request: web.Request) -> web.Response:
        name = request.path.removeprefix("/v1/")
        if name in commands:
            return await _run(commands[name], request)
        if name not in names:
            routes = ", ".join(f"/v1/{known}" for known in (*names, *commands))
            return web.json_response({"error": f"no such route; there are {routes}"}, status=404)
        if request.method not in ("GET", "HEAD"):
            return web.json_response({"error": "only GET is allowed"}, status=405, headers={"Allow": "GET, HEAD"})
        return web.json_response(text=await _render(view(name)))

    application = web.Application(client_max_size=_MAX_BODY)
    application.router.add_route("*", "/{path:.*}", answer)
    runner = web.AppRunner(application, access_log=None, logger=_client_errors, shutdown_timeout=0.5)
    try:
        await runner.setup()
        await web.SockSite(runner, listener).start()
        yield
    finally:
        await runner.cleanup()


async def _run(command: Command, request: web.Request) -> web.Response:
    if request.method != "POST":
        return web.json_response({"error": "only POST is allowed"}, status=405, headers={"Allow": "POST"})
    try:
        body = json.loads(await asyncio.wait_for(request.read(), _BODY_TIMEOUT))
    except (ValueError, RecursionError, TimeoutError, web.HTTPRequestEntityTooLarge):
        return web.json_response({"error": f"expected a JSON object of at most {_MAX_BODY} bytes"}, status=400)
    try:
        return web.json_response(await command(body))
    except RequestError as error:
        return web.json_response({"error": str(error)}, status=error.status)


async def _render(value: Iterable[Any]) -> str:
    """Yield to the loop between slices of a list, so that a long answer never delays a failover."""
    if isinstance(value, dict):
        return json.dumps(value)
    parts, end = [], monotonic() + _SLICE
    for row in value:
        if row is not None:
            parts.append(json.dumps(row))
        if monotonic() >= end:
            await asyncio.sleep(0)
            end = monotonic() + _SLICE
    return f"[{', '.join(parts)}]"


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

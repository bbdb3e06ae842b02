"""`GET /v1/NAME` on a unix socket."""

import asyncio
import json
import logging
import socket
from collections.abc import AsyncIterator, Callable, Iterable
from contextlib import asynccontextmanager, suppress
from pathlib import Path
from time import monotonic
from typing import Any, TypeAlias

from aiohttp import web

View: TypeAlias = Callable[[str], Iterable[Any]]  # gives a dict, or the rows of a list, where None is a pause

_SLICE = 0.0005  # seconds

# aiohttp logs a traceback for each request that it can't parse. The client has been told, which is enough.
_client_errors = logging.getLogger("mcastd.api.clients")
_client_errors.addFilter(lambda record: not (record.exc_info and "aiohttp" in type(record.exc_info[1]).__module__))


@asynccontextmanager
async def serve_api(path: Path, names: list[str], view: View) -> AsyncIterator[None]:
    async def answer(request: web.Request) -> web.Response:
        name = request.path.removeprefix("/v1/")
        if name not in names:
            routes = ", ".join(f"/v1/{known}" for known in names)
            return web.json_response({"error": f"no such route; there are {routes}"}, status=404)
        if request.method not in ("GET", "HEAD"):
            return web.json_response({"error": "only GET is allowed"}, status=405, headers={"Allow": "GET, HEAD"})
        return web.json_response(text=await _render(view(name)))

    application = web.Application()
    application.router.add_route("*", "/{path:.*}", answer)
    runner = web.AppRunner(application, access_log=None, logger=_client_errors, shutdown_timeout=0.5)
    listener = _bind(path)
    try:
        await runner.setup()
        await web.SockSite(runner, listener).start()
        yield
    finally:
        await runner.cleanup()
        path.unlink(missing_ok=True)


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


def _bind(path: Path) -> socket.socket:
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
    listener = socket.socket(socket.AF_UNIX)
    try:
        listener.bind(str(path))
        path.chmod(0o660)
    except OSError:
        listener.close()
        raise
    return listener

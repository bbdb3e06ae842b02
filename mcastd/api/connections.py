"""Each client's connection, and the limits on how many there are, how much they send, and how long they take."""

import asyncio
import json
import logging
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from http import HTTPStatus
from typing import NamedTuple, cast

import structlog
from aiohttp import StreamReader, web

from mcastd.api.access import SECURITY_HEADERS

_LINGER = 0.5  # seconds for a refused client to read why
_POST = re.compile(rb"POST ([^ ?]+)[ ?]")
_START = 64  # bytes of a request that are enough to tell its route

_log = structlog.get_logger()
_silent = logging.Logger("mcastd.api.clients", logging.CRITICAL + 1)  # aiohttp's lines quote requests, tokens and all


class Limits(NamedTuple):
    """Each listener has its own count, so that the network can't crowd out `mcastctl`. Times are in seconds."""

    connections: int = 128
    event_streams: int = 32
    inquiries: int = 8
    line: int = 8190  # bytes in the request line, or in one header
    request: int = 32768  # bytes that arrive before an answer is complete
    body: int = 4096
    head_time: float = 10.0  # from the connection's start, or from its last answer
    body_time: float = 5.0
    stall_time: float = 10.0
    answer_time: float = 300.0
    keep_alive: float = 15.0


def error_response(status: int, message: str, headers: dict[str, str] | None = None) -> web.Response:
    """Return an error that ends the connection, so that the rest of a refused request is not read as the next one."""
    response = web.json_response({"error": message}, status=status, headers=SECURITY_HEADERS | (headers or {}))
    response.force_close()
    return response


class Connections:
    """The protocol factory of one listener."""

    def __init__(self, server: web.Server, limits: Limits, large_bodies: Mapping[str, int]) -> None:
        """`large_bodies` has the bytes that a POST to each of some paths may have, beyond the usual limit."""
        self.large_bodies = large_bodies
        self.server = server
        self.limits = limits
        self.served: set[Connection] = set()
        self.refused: set[asyncio.BaseTransport] = set()

    def __call__(self) -> asyncio.Protocol:
        return _ConnectionLimiter(self)

    def abort(self) -> None:
        for connection in list(self.served):
            connection.abort()


class _ConnectionLimiter(asyncio.Protocol):
    """Passes a new connection to the HTTP server, or refuses it if too many are open."""

    def __init__(self, connections: Connections) -> None:
        self._all = connections

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport, most = cast(asyncio.Transport, transport), self._all.limits.connections
        if len(self._all.served) < most:
            transport.set_protocol(connection := Connection(self._all))
            connection.connection_made(transport)
        elif len(self._all.refused) < most:
            self._all.refused.add(transport)
            self._transport.write(_raw_error(HTTPStatus.SERVICE_UNAVAILABLE, f"{most} connections are open; try again"))
            self._transport.write_eof()
            asyncio.get_running_loop().call_later(_LINGER, self._transport.abort)
        else:
            self._transport.abort()

    def data_received(self, data: bytes) -> None:
        self._transport.pause_reading()

    def connection_lost(self, exc: Exception | None) -> None:
        self._all.refused.discard(self._transport)


class Connection(web.RequestHandler):
    def __init__(self, connections: Connections) -> None:
        line = connections.limits.line
        super().__init__(
            connections.server,
            loop=asyncio.get_running_loop(),
            logger=_silent,
            access_log=_silent,
            max_line_size=line,
            max_field_size=line,
            lingering_time=_LINGER,
            auto_decompress=False,
        )
        self._all = connections
        self._limits = connections.limits
        self._received = 0
        self._start = b""  # of the present request
        self._answering = False
        self._body: StreamReader | None = None  # which the answer in progress reads before it writes anything
        self._is_refused = False  # as too large. Nothing more is read or written
        self._timers: dict[str, asyncio.TimerHandle] = {}

    @property
    def gone(self) -> bool:
        return self._client.is_closing()

    def abort(self) -> None:
        self._client.abort()

    @contextmanager
    def answering(self, endless: bool, body: StreamReader | None) -> Iterator[None]:
        """A connection counts until its answer is over, so that hanging up is no way to pile up work."""
        self._answering = True
        self._body = body
        self._set_timer("request", None if endless else self._limits.answer_time)
        try:
            yield
        finally:
            self._answering = False
            self._body = None
            self._received = 0
            self._start = b""
            if self.gone:
                self._release()
            else:
                self._set_timer("request", self._limits.head_time)

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._client = cast(asyncio.Transport, transport)
        self._all.served.add(self)
        self._set_timer("request", self._limits.head_time)
        super().connection_made(transport)

    def connection_lost(self, exc: BaseException | None) -> None:
        super().connection_lost(exc)
        if not self._answering:
            self._release()

    def data_received(self, data: bytes) -> None:
        self._received += len(data)
        self._start += data[: _START - len(self._start)]
        most = self._limits.request + self._large_body()
        is_awaited = self._body is not None and not self._body.is_eof()
        if self._is_refused:
            self._client.pause_reading()  # again, since aiohttp resumes it
        elif self._received <= most:
            super().data_received(data)
        elif self._answering and not is_awaited:
            self.abort()
        else:
            self._is_refused = True
            message = f"a request can have at most {most} bytes"
            self._client.write(_raw_error(HTTPStatus.REQUEST_ENTITY_TOO_LARGE, message))
            self._client.write_eof()
            self._client.pause_reading()
            self._set_timer("linger", _LINGER)

    async def finish_response(
        self, request: web.BaseRequest, resp: web.StreamResponse, start_time: float | None
    ) -> tuple[web.StreamResponse, bool]:
        """Drop the answer to a request that was refused meanwhile, once the client has had time to read why."""
        if self._is_refused:
            await asyncio.sleep(_LINGER)
            self.abort()
        return await super().finish_response(request, resp, start_time)

    def pause_writing(self) -> None:
        super().pause_writing()
        self._set_timer("stall", self._limits.stall_time)

    def resume_writing(self) -> None:
        super().resume_writing()
        self._set_timer("stall", None)

    def handle_error(
        self, request: web.BaseRequest, status: int = 500, exc: BaseException | None = None, message: str | None = None
    ) -> web.StreamResponse:
        """aiohttp's own answer would quote the line that it could not parse."""
        if status == HTTPStatus.BAD_REQUEST:
            return error_response(status, f"not valid HTTP, or a line is longer than {self._limits.line} bytes")
        _log.error("request failed", path=request.path, exc_info=exc)
        if request.writer.output_size:
            self.abort()  # so that half of a list can't be taken for the whole
        return error_response(HTTPStatus.INTERNAL_SERVER_ERROR, "the daemon failed to answer; see its log")

    def _large_body(self) -> int:
        """Return the bytes that the request's route adds to the limit. Its body may come before it has been parsed."""
        line = _POST.match(self._start)
        return self._all.large_bodies.get(line[1].decode("latin-1"), 0) if line else 0

    def _set_timer(self, name: str, seconds: float | None) -> None:
        if old := self._timers.pop(name, None):
            old.cancel()
        if seconds is not None:
            self._timers[name] = asyncio.get_running_loop().call_later(seconds, self.abort)

    def _release(self) -> None:
        self._all.served.discard(self)
        for name in list(self._timers):
            self._set_timer(name, None)


def _raw_error(status: HTTPStatus, message: str) -> bytes:
    """Return an HTTP error for a client whose request has not been parsed."""
    body = json.dumps({"error": message})
    headers = {"Content-Type": "application/json", "Content-Length": len(body), "Connection": "close"}
    lines = "".join(f"{name}: {value}\r\n" for name, value in {**SECURITY_HEADERS, **headers}.items())
    return f"HTTP/1.1 {status.value} {status.phrase}\r\n{lines}\r\n{body}".encode()

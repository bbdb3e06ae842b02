"""The connections to the switches' databases, whichever side calls.

One thread parses what they all send, since the first rows of a large database would hold up the event loop.
"""

import asyncio
import os
import socket
import ssl
import traceback
from collections.abc import Awaitable, Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from time import monotonic
from typing import TypeAlias

import structlog

from mcastd.config.ovsdb import Remote
from mcastd.daemon.database_log import DatabaseLog
from mcastd.daemon.known_bridges import KnownBridges
from mcastd.model.database import DatabaseProgress
from mcastd.ovsdb.errors import DatabaseError
from mcastd.ovsdb.session import MonitorSession

MAX_CALLERS = 4096
MAX_TOTAL_SIZE = 512 << 20  # of all databases' rows and unfinished messages

_Streams: TypeAlias = tuple[asyncio.StreamReader, asyncio.StreamWriter]

_CHUNK = 1 << 16
_FIRST_PAUSE = 0.05
_LONGEST_PAUSE = 1.0
_CONNECT_TIME = 5.0
_FIRST_ROWS_TIME = 60.0
_SILENCE = 5.0  # after this long a database is probed, and it has as long again to answer

_log = structlog.get_logger()


class Databases:
    """Owns the connections. It passes their rows on to `KnownBridges`."""

    def __init__(self, bridges: KnownBridges) -> None:
        self.log = DatabaseLog()
        self._bridges = bridges
        self._parser = ThreadPoolExecutor(max_workers=1, thread_name_prefix="ovsdb")
        self._callers: set[asyncio.Task[float]] = set()
        # When each connection that has yet to send its first rows was begun, oldest first.
        self._awaited_since: dict[MonitorSession, float] = {}
        self._sizes: dict[MonitorSession, int] = {}
        self._total_size = 0

    async def keep_calling(self, remote: Remote, tls: ssl.SSLContext | None) -> None:
        """Keep a connection to one database until cancelled."""
        pause = _FIRST_PAUSE
        while True:
            worked_for = await self._follow(str(remote), partial(_call, remote, tls))
            if worked_for > _SILENCE:
                pause = _FIRST_PAUSE
            await asyncio.sleep(pause)
            pause = min(2 * pause, _LONGEST_PAUSE)

    async def keep_answering(self, listener: socket.socket, tls: ssl.SSLContext | None) -> None:
        """Take the calls of databases until cancelled."""
        listener.setblocking(False)
        try:
            while True:
                try:
                    caller, address = await asyncio.get_running_loop().sock_accept(listener)
                except OSError as error:
                    self.log.on_failed("a caller", _reason_for(error), 0, monotonic())
                    await asyncio.sleep(_LONGEST_PAUSE)
                else:
                    self._take_call(caller, address[0], tls)
                    await asyncio.sleep(0)  # accepting does not yield while more callers wait
        finally:
            for task in self._callers:
                task.cancel()

    def _take_call(self, caller: socket.socket, host: str, tls: ssl.SSLContext | None) -> None:
        if len(self._callers) >= MAX_CALLERS:
            caller.close()
            self.log.on_failed(host, f"{MAX_CALLERS:,} other databases are connected", 0, monotonic())
            return
        task = asyncio.create_task(self._follow(host, partial(_answer, caller, tls), is_caller=True))
        self._callers.add(task)
        task.add_done_callback(self._callers.discard)

    async def _follow(self, peer: str, connect: Callable[[], Awaitable[_Streams]], is_caller: bool = False) -> float:
        """Make one connection, and read it until it fails. Return for how many seconds it gave rows."""
        session = MonitorSession()
        writer = None
        working_since = None
        self._awaited_since[session] = monotonic()
        self._report_progress()
        try:
            async with asyncio.timeout(_CONNECT_TIME):
                reader, writer = await connect()
            writer.write(session.greeting())
            async with asyncio.timeout(_FIRST_ROWS_TIME):
                while not session.is_monitoring:
                    await self._receive(session, reader, writer)
            working_since = monotonic()
            self.log.on_monitoring(peer, session.missing_columns)
            self._stop_awaiting(session)
            while True:
                await self._receive(session, reader, writer)
        except Exception as error:
            if not isinstance(error, OSError | DatabaseError):  # a fault of mcastd's own costs only this connection
                _log.error("task failed", task="read a database", traceback=traceback.format_exc())
            worked_for = 0 if working_since is None else monotonic() - working_since
            # A caller that hangs up without a word was only trying the port, as `mcastctl adopt` does.
            if not (is_caller and isinstance(error, ConnectionError) and session not in self._sizes):
                self.log.on_failed(peer, _reason_for(error), worked_for, monotonic())
            self._bridges.on_closed(session)
            self._stop_awaiting(session)
            return worked_for
        finally:
            self._total_size -= self._sizes.pop(session, 0)
            if writer:
                writer.transport.abort()

    def _stop_awaiting(self, session: MonitorSession) -> None:
        self._awaited_since.pop(session, None)
        self._report_progress()

    def _report_progress(self) -> None:
        oldest = next(iter(self._awaited_since.values()), None)
        self._bridges.on_progress(DatabaseProgress(oldest, self.log.has_fault(monotonic())))

    async def _receive(
        self, session: MonitorSession, reader: asyncio.StreamReader, writer: asyncio.StreamWriter
    ) -> None:
        """Wait for some bytes, and do what they call for."""
        try:
            data = await _read(reader)
        except TimeoutError:
            await _write(writer, session.probe())
            data = await _read(reader)
        received = await asyncio.get_running_loop().run_in_executor(self._parser, session.receive, data)
        self._count(session)
        if received.bridges is not None:
            self._bridges.on_rows(session, received.bridges)
        if received.reply:
            await _write(writer, received.reply)

    def _count(self, session: MonitorSession) -> None:
        """Hold all databases together to their limit. Only one that grows can break it."""
        growth = session.size - self._sizes.get(session, 0)
        self._sizes[session] = session.size
        self._total_size += growth
        if growth > 0 and self._total_size > MAX_TOTAL_SIZE:
            raise DatabaseError(f"all databases together have sent more than {MAX_TOTAL_SIZE >> 20} MiB of rows")


async def _call(remote: Remote, tls: ssl.SSLContext | None) -> _Streams:
    if isinstance(remote.address, Path):
        return await asyncio.open_unix_connection(str(remote.address))
    return await asyncio.open_connection(*remote.address, ssl=tls if remote.uses_tls else None)


async def _answer(caller: socket.socket, tls: ssl.SSLContext | None) -> _Streams:
    loop = asyncio.get_running_loop()
    reader = asyncio.StreamReader()
    protocol = asyncio.StreamReaderProtocol(reader)
    transport, _ = await loop.connect_accepted_socket(lambda: protocol, caller, ssl=tls)
    return reader, asyncio.StreamWriter(transport, protocol, reader, loop)


async def _read(reader: asyncio.StreamReader) -> bytes:
    async with asyncio.timeout(_SILENCE):
        data = await reader.read(_CHUNK)
    if not data:
        raise ConnectionError("closed by the peer")
    return data


async def _write(writer: asyncio.StreamWriter, data: bytes) -> None:
    if writer.is_closing():
        raise ConnectionError("closed by the peer")
    writer.write(data)
    async with asyncio.timeout(_SILENCE):
        await writer.drain()


def _reason_for(error: Exception) -> str:
    if isinstance(error, ssl.SSLError):
        detail = getattr(error, "verify_message", None) or getattr(error, "reason", None) or error
        return f"TLS failed: {detail}"
    if isinstance(error, OSError) and error.errno:
        return os.strerror(error.errno)
    if isinstance(error, TimeoutError):
        return "no answer"
    return str(error) or "closed by the peer"

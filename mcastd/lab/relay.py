"""Makes a TCP port inside a lab's namespace reachable on the machine's own loopback."""

import asyncio
import socket
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, closing, suppress

from mcastd.lab.processes import LabError, Namespace

LOOPBACK = "127.0.0.1"
_CHUNK = 65536


@asynccontextmanager
async def relaying(namespace: Namespace, port: int) -> AsyncIterator[int]:
    """Relay connections to `port` on the namespace's loopback, and give the port that takes them.

    That has the same number if it is free. Bytes pass unchanged, so the server's own rules of access still hold.
    """
    relays: set[asyncio.Task[None]] = set()

    def accept(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        task = asyncio.create_task(_relay(namespace, port, reader, writer))
        relays.add(task)
        task.add_done_callback(relays.discard)

    listener = _listen(port)
    with closing(await asyncio.start_server(accept, sock=listener)):
        try:
            yield listener.getsockname()[1]
        finally:
            for task in relays:
                task.cancel()


def _listen(preferred_port: int) -> socket.socket:
    with suppress(OSError):
        return socket.create_server((LOOPBACK, preferred_port))
    try:
        return socket.create_server((LOOPBACK, 0))
    except OSError as error:
        raise LabError(f"cannot listen on {LOOPBACK}: {error.strerror}") from None


async def _relay(namespace: Namespace, port: int, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
    """Pass bytes both ways until either side hangs up. If the server is not there, hang up on the client."""
    with closing(writer), suppress(OSError, LabError):
        with await namespace.socket(socket.AF_INET, socket.SOCK_STREAM) as inside:
            inside.setblocking(False)
            await asyncio.get_running_loop().sock_connect(inside, (LOOPBACK, port))
            server_reader, server_writer = await asyncio.open_connection(sock=inside.dup())
        with closing(server_writer):
            await asyncio.gather(_copy(reader, server_writer), _copy(server_reader, writer))


async def _copy(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
    with closing(writer), suppress(OSError):
        while data := await reader.read(_CHUNK):
            writer.write(data)
            await writer.drain()

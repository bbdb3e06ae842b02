"""A TCP relay that delays both directions, to stand for a long control channel.

Usage: slow_channel.py ADDRESS PORT TARGET_PORT MILLISECONDS
"""

import asyncio
import sys
from contextlib import closing, suppress


async def _serve(address: str, port: int, target_port: int, delay: float) -> None:
    async def relay(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with closing(writer), suppress(OSError):
            target_reader, target_writer = await asyncio.open_connection(address, target_port)
            await asyncio.gather(_copy(reader, target_writer, delay), _copy(target_reader, writer, delay))

    await (await asyncio.start_server(relay, address, port)).serve_forever()


async def _copy(reader: asyncio.StreamReader, writer: asyncio.StreamWriter, delay: float) -> None:
    loop = asyncio.get_running_loop()
    while data := await reader.read(1 << 16):
        loop.call_later(delay, writer.write, data)
    loop.call_later(delay, writer.close)


if __name__ == "__main__":
    address, port, target_port, milliseconds = sys.argv[1:]
    asyncio.run(_serve(address, int(port), int(target_port), float(milliseconds) / 1000))

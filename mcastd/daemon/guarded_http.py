"""HTTP to URLs that an NMOS registry or its nodes chose: limited in where it may go, in size and in time."""

import asyncio
import errno
import os
import socket
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any
from urllib.parse import urlsplit

import aiohttp
from aiohttp.abc import AbstractResolver, ResolveResult

from mcastd.model.printable import printable
from mcastd.nmos.messages import NmosError

_TIMEOUT = 5.0

_lookups = ThreadPoolExecutor(max_workers=4, thread_name_prefix="nmos-names")


class _Resolver(AbstractResolver):
    """Looks names up on threads of its own. On the loop's, senders' names that hang would hold up etcd's."""

    async def resolve(self, host: str, port: int = 0, family: int = socket.AF_UNSPEC) -> list[ResolveResult]:
        loop = asyncio.get_running_loop()
        found = await loop.run_in_executor(_lookups, socket.getaddrinfo, host, port, family, socket.SOCK_STREAM)
        return [
            ResolveResult(hostname=host, host=str(address[0]), port=port, family=its_family, proto=protocol, flags=0)
            for its_family, _, protocol, _, address in found
        ]

    async def close(self) -> None:
        """Do nothing, since the threads are shared."""


async def addresses_of(url: str) -> list[str]:
    """Return the IP addresses of a URL's host. Raises NmosError."""
    with explaining_failures():
        async with asyncio.timeout(_TIMEOUT):
            return [found["host"] for found in await _Resolver().resolve(urlsplit(url).hostname or "")]


def guarded_session(is_allowed: Callable[[str], bool]) -> aiohttp.ClientSession:
    """Make a session that connects only to the IP addresses that `is_allowed` accepts.

    The check is made as each socket is opened, so it holds after any name lookup and any redirect.
    """

    def open_socket(target: tuple[Any, ...]) -> socket.socket:
        family, kind, protocol, _, (address, *_) = target
        if not is_allowed(address):
            raise PermissionError(f"{address} is not allowed; add its network to nmos.allowed_networks")
        return socket.socket(family, kind, protocol)

    connector = aiohttp.TCPConnector(
        socket_factory=open_socket, resolver=_Resolver(), use_dns_cache=False, force_close=True
    )
    return aiohttp.ClientSession(
        connector=connector,
        timeout=aiohttp.ClientTimeout(_TIMEOUT),
        trust_env=False,  # a proxy would connect on mcastd's behalf, to anywhere
        cookie_jar=aiohttp.DummyCookieJar(),
        auto_decompress=False,
        headers={"Accept-Encoding": "identity"},
    )


def require_scheme(url: str, *schemes: str) -> None:
    """Raise NmosError unless a URL has one of these schemes."""
    if url.partition("://")[0].lower() not in schemes:
        raise NmosError(f"the URL must start with {' or '.join(f'{scheme}://' for scheme in schemes)}")


async def read_body(response: aiohttp.ClientResponse, most: int) -> bytes:
    """Read a response's body. Raises NmosError as soon as it has more than `most` bytes."""
    body = bytearray()
    async for chunk in response.content.iter_any():
        body += chunk
        if len(body) > most:
            raise NmosError(f"the answer has more than {most:,} bytes")
    return bytes(body)


@contextmanager
def explaining_failures(subject: str = "") -> Iterator[None]:
    """Turn each way in which a request can fail into an NmosError. Its message starts with `subject`, if given."""
    try:
        yield
    except (NmosError, aiohttp.ClientError, OSError, ValueError) as error:
        reason = f"{_reason(error):.300}"
        raise NmosError(printable(f"{subject:.200}: {reason}" if subject else reason)) from None


def _reason(error: BaseException) -> str:
    match error:
        case TimeoutError():
            return "no answer in time"
        case aiohttp.ClientSSLError():
            return str(error)
        case aiohttp.ClientConnectorError():
            return _reason(error.os_error)
        case aiohttp.TooManyRedirects():
            return "too many redirects"
        case aiohttp.NonHttpUrlClientError():
            return "a redirect leads to a URL that is not HTTP"
        case aiohttp.InvalidURL():
            return "the URL is not valid"
        case OSError(errno=int(number)) if number in errno.errorcode:
            return os.strerror(number)
    return str(error) or type(error).__name__

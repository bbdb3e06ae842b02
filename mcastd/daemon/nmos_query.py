"""The client of an IS-04 registry's Query API."""

from http import HTTPStatus
from typing import TypeAlias

import aiohttp

from mcastd.daemon.guarded_http import explaining_failures, read_body, require_scheme
from mcastd.nmos.messages import MAX_MESSAGE_SIZE, NmosError, read_ws_href, subscription_request
from mcastd.nmos.resources import Kind

WebSocket: TypeAlias = aiohttp.ClientWebSocketResponse

_VERSIONS = "v1.3", "v1.2", "v1.1", "v1.0"
_MAX_ANSWER_SIZE = 64 << 10  # to a subscription
_PING_INTERVAL = 10.0  # a registry has half as long to answer
_WS_TIMEOUT = aiohttp.ClientWSTimeout(ws_close=0.1)  # a registry that hangs must not delay a reload or a stop
_MAX_EMPTY_LIST = 64  # bytes, with any white space
_REFUSALS_OF_DOWNGRADE = HTTPStatus.NOT_IMPLEMENTED, HTTPStatus.BAD_REQUEST


class QueryApi:
    """One registry, for one connection. It owns the choice of version. Every call raises NmosError if it fails."""

    def __init__(self, session: aiohttp.ClientSession, base_url: str) -> None:
        self._session = session
        self._base_url = base_url
        self._versions = list(_VERSIONS)  # those that the registry may have, newest first
        self._wants_older = True

    async def subscribe(self, kind: Kind) -> WebSocket:
        """Subscribe to a kind of resource, and open its websocket."""
        with explaining_failures(f"subscribing to {kind}"):
            url = await self._create_subscription(kind)
        with explaining_failures(f"the websocket at {url}"):
            require_scheme(url, "ws", "wss")
            return await self._session.ws_connect(
                url, timeout=_WS_TIMEOUT, heartbeat=_PING_INTERVAL, max_msg_size=MAX_MESSAGE_SIZE
            )

    async def has_none(self, kind: Kind) -> bool:
        """Return whether the registry's list of a kind is empty."""
        with explaining_failures(f"listing {kind}"):
            async with self._session.get(self._url(kind)) as response:
                if response.status != HTTPStatus.OK:
                    raise NmosError(f"HTTP status {response.status}")
                try:
                    body = await read_body(response, _MAX_EMPTY_LIST)
                except NmosError:
                    return False
        return b"".join(body.split()) == b"[]"

    async def _create_subscription(self, kind: Kind) -> str:
        """Return the `ws_href` of a new subscription, from the newest version of the API that the registry has."""
        while self._versions:
            request = subscription_request(kind, self._base_url.startswith("https:"), self._wants_older)
            async with self._session.post(self._url("subscriptions"), json=request) as response:
                if response.status in (HTTPStatus.OK, HTTPStatus.CREATED):
                    return read_ws_href(await read_body(response, _MAX_ANSWER_SIZE))
            if response.status == HTTPStatus.NOT_FOUND:
                del self._versions[0]
            elif response.status in _REFUSALS_OF_DOWNGRADE and self._wants_older:
                self._wants_older = False
            elif response.status in (HTTPStatus.UNAUTHORIZED, HTTPStatus.FORBIDDEN):
                raise NmosError(f"HTTP status {response.status}; mcastd can't use a registry that needs authorization")
            else:
                raise NmosError(f"HTTP status {response.status}")
        raise NmosError("there is no Query API at /x-nmos/query; check the port in nmos.query")

    def _url(self, path: str) -> str:
        return f"{self._base_url}/x-nmos/query/{self._versions[0]}/{path}"


async def next_message(websocket: WebSocket, kind: Kind) -> str | bytes:
    """Wait for a subscription's next message. Raises NmosError when the websocket ends."""
    with explaining_failures(f"the websocket for {kind}"):
        message = await websocket.receive()
        if isinstance(message.data, str | bytes):
            return message.data
        error = message.data if isinstance(message.data, Exception) else websocket.exception()
        if isinstance(error, TimeoutError):
            raise NmosError("no answer to a ping")
        if isinstance(error, aiohttp.WebSocketError) and error.code == aiohttp.WSCloseCode.MESSAGE_TOO_BIG:
            raise NmosError(f"a message has more than {MAX_MESSAGE_SIZE >> 20} MiB")
        raise NmosError(str(error) if isinstance(error, aiohttp.WebSocketError) else "it was closed")

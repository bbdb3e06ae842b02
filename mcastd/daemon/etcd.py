"""etcd's JSON gateway. Keys and values are base64 there, and 64-bit numbers are strings."""

import json
from base64 import b64decode, b64encode
from http import HTTPStatus
from typing import Any, NamedTuple

import aiohttp

_TIMEOUT = 0.75  # short enough to try another endpoint within a lease
_REFUSALS = 3, 8  # gRPC's codes for an invalid argument and an exhausted resource
_UNAVAILABLE = 14
_NO_GATEWAY = (
    "has no JSON gateway at /v3; it needs etcd 3.4 or later, with enable-grpc-gateway: true, which 3.4 leaves off when "
    "it is run with --config-file"
)
_GATEWAY_CERTIFICATE = (
    "etcd's JSON gateway can't reach etcd itself; it shows etcd's own certificate, which must allow clientAuth and "
    "come from the CA in trusted-ca-file"
)


class EtcdError(Exception):
    """No endpoint gave a proper answer."""


class EtcdRefusedError(EtcdError):
    """etcd is there, and will not do it: the value is too large, or its database is full."""


class Item(NamedTuple):
    """A key's value, with the revision at which the key was created, and its lease or 0."""

    value: bytes
    created: int
    lease: int


def get(key: str) -> dict[str, Any]:
    """Return the step of a transaction that reads `key`."""
    return {"request_range": {"key": _base64(key.encode())}}


def put(key: str, value: bytes, lease: int = 0) -> dict[str, Any]:
    """Return the step of a transaction that writes `key`. With a lease, the key goes when that does."""
    return {"request_put": {"key": _base64(key.encode()), "value": _base64(value), "lease": str(lease)}}


class EtcdClient:
    """A client of one etcd cluster. It owns the order of the endpoints: one that fails goes to the back.

    Every call raises EtcdError if no endpoint answers.
    """

    def __init__(self, session: aiohttp.ClientSession, urls: list[str]) -> None:
        self._session = session
        self._urls = list(urls)

    async def grant(self, seconds: int) -> int:
        """Get a new lease, and return its ID."""
        answer = await self._call("lease/grant", {"TTL": seconds})
        return int(answer["ID"])

    async def renew(self, lease: int) -> int:
        """Renew a lease. Returns how many seconds it now has, which is 0 if it has expired."""
        answer = await self._call("lease/keepalive", {"ID": str(lease)})
        return int(answer["result"].get("TTL", 0))

    async def revoke(self, lease: int) -> None:
        """End a lease, which deletes its keys."""
        await self._call("kv/lease/revoke", {"ID": str(lease)})

    async def if_created(
        self, key: str, revision: int, then: list[dict[str, Any]], otherwise: list[dict[str, Any]]
    ) -> tuple[bool, list[Item | None]]:
        """Run the steps `then` if `key` was created at `revision`, where 0 is never, and else those of `otherwise`.

        Returns whether it was, and the item that each `get` found.
        """
        test = {"key": _base64(key.encode()), "target": "CREATE", "create_revision": str(revision)}
        answer = await self._call("kv/txn", {"compare": [test], "success": then, "failure": otherwise})
        ranges = [part["response_range"].get("kvs") for part in answer.get("responses", ()) if "response_range" in part]
        return answer.get("succeeded", False), [_item(found[0]) if found else None for found in ranges]

    async def read(self, key: str) -> Item | None:
        """Return the item at `key`, if there is one."""
        answer = await self._call("kv/range", {"key": _base64(key.encode())})
        found = answer.get("kvs")
        return _item(found[0]) if found else None

    async def last_change(self, key: str) -> int:
        """Return the revision of the last change to `key`, or 0 if there is no such key.

        This spares reading a large value.
        """
        answer = await self._call("kv/range", {"key": _base64(key.encode()), "keys_only": True})
        found = answer.get("kvs")
        return int(found[0]["mod_revision"]) if found else 0

    async def _call(self, method: str, body: dict[str, Any]) -> Any:
        """Try each endpoint in turn, starting with the one that answered last."""
        problem = ""
        limit = aiohttp.ClientTimeout(_TIMEOUT)
        for url in list(self._urls):
            try:
                post = self._session.post(f"{url}/v3/{method}", json=body, timeout=limit, allow_redirects=False)
                async with post as response:
                    return _understand(url, response.status, await response.read())
            except EtcdRefusedError:
                raise
            except EtcdError as error:
                problem = str(error)
            except (aiohttp.ClientError, OSError) as error:
                problem = f"{url}: {str(error) or 'no answer':.200}"
            self._urls.remove(url)
            self._urls.append(url)
        raise EtcdError(problem)


def _understand(url: str, status: int, body: bytes) -> dict[str, Any]:
    """Return the answer in a response. Raises EtcdError, with what to do where that is known, if it holds none."""
    answer = _json_object(body)
    result = answer.get("result", answer)
    if isinstance(result, dict) and "header" in result:
        return answer
    if status == HTTPStatus.NOT_FOUND and "code" not in answer:
        raise EtcdError(f"{url} {_NO_GATEWAY}")
    if status == HTTPStatus.REQUEST_ENTITY_TOO_LARGE:  # from a proxy
        raise EtcdRefusedError(f"{url}: the request is too large")
    code, message = _error_in(answer)
    if not message and status == HTTPStatus.BAD_REQUEST:  # etcd says in plain text what it dislikes of TLS
        message = body.decode(errors="replace").strip()
    if not message:
        raise EtcdError(f"{url} does not answer like etcd 3.4 or later")
    if code in _REFUSALS:
        raise EtcdRefusedError(f"{url}: {message:.200}")
    if code == _UNAVAILABLE and url.startswith("https:") and not message.startswith("etcdserver:"):
        raise EtcdError(f"{url}: {_GATEWAY_CERTIFICATE} ({message:.200})")
    raise EtcdError(f"{url}: {message:.200}")


def _json_object(body: bytes) -> dict[str, Any]:
    """The JSON object in `body`, or an empty one if it holds anything else."""
    try:
        value = json.loads(body)
    except (ValueError, RecursionError):
        return {}
    return value if isinstance(value, dict) else {}


def _error_in(answer: dict[str, Any]) -> tuple[object, str]:
    """Return gRPC's code and the message of an error.

    The text is in `error` or in `message`, depending on the gateway that etcd was built with. A streaming call, such as
    a lease's renewal, has it all one level down.
    """
    if isinstance(answer.get("error"), dict):
        answer = answer["error"]
    code = answer.get("code", answer.get("grpc_code"))
    message = answer.get("message") or answer.get("error") or ""
    return code, str(message)


def _base64(data: bytes) -> str:
    return b64encode(data).decode()


def _item(row: dict[str, str]) -> Item:
    return Item(b64decode(row.get("value", "")), int(row["create_revision"]), int(row.get("lease", 0)))

"""A blocking client for the API.

It speaks HTTP/1.0, where a body ends with the connection. Importing `http.client` would take a third of the time that
`mcastctl status` needs.
"""

import json
import socket
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from urllib.parse import urlencode

TIMEOUT = 10.0
_PAUSE = 0.25


class ApiError(Exception):
    """The daemon can't be reached, or refused the request."""


class RefusedError(ApiError):
    """The daemon said no, and why."""


class BadRequestError(RefusedError):
    """The request itself was at fault."""


def get(path: Path, name: str, query: Mapping[str, object] | None = None, timeout: float = TIMEOUT) -> Any:
    with _exchange(path, "GET", _target(name, query), b"", timeout) as (connection, start):
        return _read_json(connection, start)


def post(path: Path, name: str, body: object, timeout: float = TIMEOUT) -> Any:
    with _exchange(path, "POST", _target(name, None), encode(body), timeout) as (connection, start):
        return _read_json(connection, start)


def encode(body: object) -> bytes:
    """Return JSON as it is sent: compact, and in UTF-8. Only what UTF-8 can't hold is escaped."""
    return json.dumps(body, ensure_ascii=False, separators=(",", ":")).encode(errors="backslashreplace")


def stream(path: Path, name: str, query: Mapping[str, object]) -> Iterator[Any]:
    """Server-sent events, until the daemon hangs up. A None comes at once, and then whenever there is a pause."""
    with _exchange(path, "GET", _target(name, query), b"", TIMEOUT) as (connection, pending):
        connection.settimeout(_PAUSE)
        while True:
            *lines, pending = pending.split(b"\n")
            yield None
            yield from (json.loads(line.removeprefix(b"data:")) for line in lines if line.startswith(b"data:"))
            try:
                pending += (more := connection.recv(1 << 20))
            except TimeoutError:
                continue
            if not more:
                return


def _target(name: str, query: Mapping[str, object] | None) -> str:
    given = {key: value for key, value in (query or {}).items() if value is not None}
    return f"/v1/{name}" + (f"?{urlencode(given, errors='replace')}" if given else "")


@contextmanager
def _exchange(
    path: Path, method: str, target: str, body: bytes, timeout: float
) -> Iterator[tuple[socket.socket, bytes]]:
    """Gives the connection, and as much of a good answer's body as came with its head."""
    headers = f"Host: localhost\r\nContent-Type: application/json\r\nContent-Length: {len(body)}\r\n"
    with _explaining(path, timeout), socket.socket(socket.AF_UNIX) as connection:
        connection.settimeout(timeout)
        connection.connect(str(path))
        connection.sendall(f"{method} {target} HTTP/1.0\r\n{headers}\r\n".encode() + body)
        status, start = _read_head(connection)
        if status == 200:
            yield connection, start
        elif status == 404:
            raise ApiError(f"{path} has no {target.partition('?')[0]}; is the daemon older than mcastctl?")
        else:
            raise (BadRequestError if status == 400 else RefusedError)(_read_json(connection, start)["error"])


def _read_head(connection: socket.socket) -> tuple[int, bytes]:
    data = b""
    while b"\r\n\r\n" not in data and len(data) < 1 << 16:
        if not (more := connection.recv(1 << 16)):
            break
        data += more
    if not data:
        raise OSError("it hung up without an answer")
    head, start = data.split(b"\r\n\r\n", 1)
    version, status, *_ = head.split(maxsplit=2)
    if not version.startswith(b"HTTP/"):
        raise ValueError(version)
    return int(status), start


def _read_json(connection: socket.socket, start: bytes) -> Any:
    return json.loads(b"".join([start, *iter(lambda: connection.recv(1 << 20), b"")]))


@contextmanager
def _explaining(path: Path, timeout: float) -> Iterator[None]:
    try:
        yield
    except (FileNotFoundError, ConnectionRefusedError):
        raise ApiError(f"no daemon is listening on {path}; start mcastd, or give its socket with --socket") from None
    except PermissionError:
        raise ApiError(f"no permission to use {path}; run as root, or join the group that owns it") from None
    except TimeoutError:
        raise ApiError(f"the daemon on {path} did not answer in {timeout:g} s") from None
    except OSError as error:
        raise ApiError(f"cannot reach the daemon on {path}: {error.strerror or error}") from None
    except (ValueError, KeyError, TypeError):
        raise ApiError(f"what listens on {path} does not answer like mcastd") from None

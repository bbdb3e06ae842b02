"""A blocking client for the API, light enough to keep `mcastctl` quick to start."""

import json
import socket
from http.client import HTTPConnection, HTTPException
from pathlib import Path
from typing import Any

_TIMEOUT = 10.0


class ApiError(Exception):
    """The daemon can't be reached, or refused the request."""


class BadRequestError(ApiError):
    """The request itself was at fault."""


def get(path: Path, name: str) -> Any:
    return _ask(path, "GET", name, None)


def post(path: Path, name: str, body: object) -> Any:
    return _ask(path, "POST", name, json.dumps(body))


def _ask(path: Path, method: str, name: str, body: str | None) -> Any:
    connection = HTTPConnection("localhost")
    connection.sock = socket.socket(socket.AF_UNIX)
    try:
        connection.sock.settimeout(_TIMEOUT)
        connection.sock.connect(str(path))
        connection.request(method, f"/v1/{name}", body)
        response = connection.getresponse()
        if response.status in (400, 409, 503):
            raise (BadRequestError if response.status == 400 else ApiError)(json.load(response)["error"])
        if response.status != 200:
            raise ApiError(f"{path} answered /v1/{name} with status {response.status}")
        return json.load(response)
    except (FileNotFoundError, ConnectionRefusedError):
        raise ApiError(f"no daemon is listening on {path}; start mcastd, or give its socket with --socket") from None
    except PermissionError:
        raise ApiError(f"no permission to use {path}; run as root, or join the group that owns it") from None
    except TimeoutError:
        raise ApiError(f"the daemon on {path} did not answer in {_TIMEOUT:g} s") from None
    except OSError as error:
        raise ApiError(f"cannot reach the daemon on {path}: {error.strerror or error}") from None
    except (HTTPException, ValueError, KeyError, TypeError):
        raise ApiError(f"what listens on {path} does not answer like mcastd") from None
    finally:
        connection.close()

"""Who may do what over TCP: anyone may read, only the token's holder may write, and other web sites may do neither."""

import hashlib
import hmac
import re
from collections.abc import Iterable
from http import HTTPStatus
from ipaddress import ip_address

from aiohttp import web

SECURITY_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
        "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"
    ),
    "X-Content-Type-Options": "nosniff",
    "X-Frame-Options": "DENY",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
    "Server": "mcastd",
}

_AUTHORITY = re.compile(r"(?:\[([0-9a-f:.]+)\]|([a-z0-9_.-]+?)\.?)(?::[0-9]{1,5})?")
_URL = re.compile(r"https?://([^/?#]*)")


class Access:
    def __init__(self, token: str | None, host_names: Iterable[str] = ()) -> None:
        self._digest = None if token is None else _digest(token)
        self._names = {"localhost", *host_names}

    def refusal(self, request: web.BaseRequest) -> tuple[HTTPStatus, str] | None:
        """Return why a request is refused, or None. No refusal quotes the request, which may hold a token."""
        if "Host" in request.headers and not self._is_ours(request.headers["Host"]):
            return HTTPStatus.FORBIDDEN, "this host name is not in api.host_names; add it there, or use the IP address"
        if _is_from_elsewhere(request) and not _opens_the_page(request):
            return HTTPStatus.FORBIDDEN, "requests from other web sites are refused"
        if request.method in ("GET", "HEAD"):
            return None
        if self._digest is None:
            return HTTPStatus.FORBIDDEN, "this listener is read-only; use the unix socket, or set api.token_file"
        scheme, _, token = request.headers.get("Authorization", "").partition(" ")
        if scheme.lower() != "bearer" or not hmac.compare_digest(_digest(token.strip()), self._digest):
            return HTTPStatus.UNAUTHORIZED, "a write needs the right token, as Authorization: Bearer TOKEN"
        return None

    def _is_ours(self, authority: str) -> bool:
        """Return whether a Host header is allowed. DNS rebinding needs a name, so every address is safe."""
        if not (parts := _AUTHORITY.fullmatch(authority.lower())):
            return False
        try:
            ip_address(parts[1] or parts[2])
        except ValueError:
            return parts[2] in self._names
        return True


def _is_from_elsewhere(request: web.BaseRequest) -> bool:
    """Return whether another web site made a request.

    Browsers send Sec-Fetch-Site only to https and to loopback, and no Origin for an image. So three headers are read.
    """
    headers = request.headers
    urls = (_URL.match(headers[name].lower()) for name in ("Origin", "Referer") if name in headers)
    foreign = any(url is None or url[1] != headers.get("Host", "").lower() for url in urls)
    return foreign or headers.get("Sec-Fetch-Site", "none") not in ("same-origin", "none")


def _opens_the_page(request: web.BaseRequest) -> bool:
    """Return whether a request only follows a link to the map, as from a dashboard. That does no harm."""
    return (request.method, request.path, request.headers.get("Sec-Fetch-Dest", "document")) == ("GET", "/", "document")


def _digest(token: str) -> bytes:
    """Hash a token. Digests are compared, so that not even the token's length shows in the time taken."""
    return hashlib.sha256(token.encode(errors="replace")).digest()

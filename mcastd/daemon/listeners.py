"""The daemon's listening sockets: those that it opens, and how they go with those that systemd has passed."""

import errno
import os
import socket
import stat
from contextlib import ExitStack
from ipaddress import ip_address

import structlog

from mcastd.config.values import Endpoint
from mcastd.daemon import systemd

BACKLOG = 1024
_IP_FREEBIND = 15  # from Linux's headers; it holds for IPv6 sockets too

_log = structlog.get_logger()


def listen(endpoint: Endpoint) -> socket.socket:
    """Open a TCP listener. Raises OSError if that fails.

    A service starts before the network, and an address on a bridge may even need the daemon's help to come up. So
    under a service manager, the address need not exist yet.
    """
    try:
        return _listen(endpoint, in_advance=False)
    except OSError as error:
        if error.errno != errno.EADDRNOTAVAIL or not systemd.is_managed():
            raise
    listener = _listen(endpoint, in_advance=True)
    _log.warning("listening on an address that this machine does not have yet", address=str(endpoint))
    return listener


def listen_beside(passed: list[socket.socket], configured: list[Endpoint]) -> list[socket.socket]:
    """Open the configured endpoints that systemd's sockets don't serve, and warn if the two lists differ."""
    held = [Endpoint(*listener.getsockname()[:2]) for listener in passed]
    if set(held) != set(configured):
        _log.warning(
            "mcastd.socket and openflow.listen differ",
            socket_unit=list(map(str, held)),
            config=list(map(str, configured)),
            hint="mcastd uses both, but only the unit's addresses are held during a restart",
        )
    opened = []
    for endpoint in configured:
        if any(_serves(listener, endpoint) for listener in passed):
            continue
        try:
            opened.append(listen(endpoint))
        except OSError as error:
            _log.warning(
                "not listening on an address in openflow.listen",
                address=str(endpoint),
                reason=error.strerror,
                hint="make it a ListenStream= with: systemctl edit mcastd.socket",
            )
    return opened


def keep_private(api: socket.socket) -> None:
    """Take others' access away from an API socket that systemd made, which by default is for everyone."""
    path = api.getsockname()
    try:
        if not isinstance(path, str):
            raise OSError("a socket in the abstract namespace has no permissions")
        mode = stat.S_IMODE(os.stat(path).st_mode)
        if mode & stat.S_IWOTH:
            os.chmod(path, mode & ~stat.S_IRWXO)
    except OSError as error:
        _log.warning(
            "the API's socket may be open to every user",
            reason=str(error),
            hint="give it a path and SocketMode=0660 with: systemctl edit mcastd.socket",
        )


def _listen(endpoint: Endpoint, in_advance: bool) -> socket.socket:
    family = socket.AF_INET6 if ":" in endpoint.host else socket.AF_INET
    with ExitStack() as on_error:
        listener = on_error.enter_context(socket.socket(family))
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        if family == socket.AF_INET6:
            listener.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, 1)
        if in_advance:
            listener.setsockopt(socket.IPPROTO_IP, _IP_FREEBIND, 1)
        listener.bind(endpoint)
        listener.listen(BACKLOG)
        on_error.pop_all()
    return listener


def _serves(listener: socket.socket, endpoint: Endpoint) -> bool:
    """Whether a call to `endpoint` reaches `listener`, which may be bound to every address."""
    host, port = listener.getsockname()[:2]
    if port != endpoint.port:
        return False
    bound = ip_address(host)
    wanted = ip_address(endpoint.host)
    if not bound.is_unspecified:
        return bound == wanted
    if bound.version == wanted.version:
        return True
    return bound.version == 6 and not listener.getsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY)

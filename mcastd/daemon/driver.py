"""Connects the controller to asyncio: OpenFlow sockets, the workers, and the one timer."""

import asyncio
import os
import socket
import ssl
from collections.abc import Callable
from math import inf
from time import monotonic
from typing import cast

from mcastd.config.values import Endpoint
from mcastd.controller.controller import Controller
from mcastd.daemon.worker_link import WorkerLink
from mcastd.engine.jobs import Lane
from mcastd.southbound.roles import Role
from mcastd.southbound.switches import MAX_HANDSHAKES

_WRITE_BUFFER = 1 << 20  # past this, nothing more is written to a switch until it reads again
_TLS_TIMEOUT = 5.0
_TIMER_RESOLUTION = 0.001  # the loop's timers count whole milliseconds, and may fire early by one


class Driver:
    """Owns the switches' transports, the links to the workers, and the timer of the controller's next turn."""

    def __init__(
        self, controller: Controller, on_deposed: Callable[[str], None], on_role_wanted: Callable[[Role], None]
    ) -> None:
        """`on_deposed` is told which switch has a newer master. Both callbacks must `replace` the controller."""
        self.controller = controller
        self.transports: set[asyncio.Transport] = set()
        self.handshakes: set[asyncio.Task[None]] = set()  # of TLS
        self.stopped = False
        self.workers = {lane: WorkerLink(lambda: self.controller, lane, self.schedule) for lane in Lane}
        self._on_deposed = on_deposed
        self._on_role_wanted = on_role_wanted
        self._loop = asyncio.get_running_loop()
        self._timer: asyncio.Handle | None = None
        self._due = inf
        self._work: asyncio.Handle | None = None

    def protocol(self) -> "SwitchProtocol":
        return SwitchProtocol(self)

    def secured(self, tls: ssl.SSLContext) -> asyncio.Protocol:
        return _Handshake(self, tls)

    def replace(self, controller: Controller) -> None:
        """Hand the connections to a controller that has another role."""
        old = self.controller
        self.controller = controller
        controller.take_over(old, monotonic())
        self.schedule()

    def stop(self) -> None:
        """Leave without a word to the switches, so that they go on forwarding."""
        self.stopped = True
        for handle in filter(None, (self._timer, self._work, *self.handshakes)):
            handle.cancel()
        for transport in list(self.transports):
            transport.abort()

    def schedule(self) -> None:
        """Follow up on whatever the controller has just been told, and see that its next turn comes in time."""
        self._follow_up()
        self._wake_by(self.controller.next_deadline())

    def _follow_up(self) -> None:
        if switch := self.controller.deposed_by:
            self._on_deposed(switch)
        if self.controller.wanted_role is not self.controller.role:
            self._on_role_wanted(self.controller.wanted_role)
        for worker in self.workers.values():
            worker.offer_work()

    def _wake_by(self, due: float | None) -> None:
        """Have the timer fire by this time. One that fires too early does no harm, so it is only brought forward."""
        if due is None or due >= self._due:
            return
        if self._timer:
            self._timer.cancel()
        self._due = due
        delay = due - monotonic()
        if delay <= 0:
            self._timer = self._loop.call_soon(self._on_timer)
        else:
            self._timer = self._loop.call_later(delay + _TIMER_RESOLUTION, self._on_timer)

    def work_soon(self) -> None:
        """Have the controller take one turn after every ready socket has been read, unless a timer is due anyway."""
        if self._work is None and self._due > -inf:
            self._work = self._loop.call_soon(self._on_work)

    def _on_work(self) -> None:
        """Take a turn if what was read calls for one. Routine answers, which are most, do not."""
        self._work = None
        self._follow_up()
        due = self.controller.next_deadline()
        if due is not None and due <= monotonic():
            self._take_turn()
        else:
            self._wake_by(due)

    def _on_timer(self) -> None:
        self._timer = None
        self._due = inf
        self._take_turn()

    def _take_turn(self) -> None:
        try:
            self.controller.work(monotonic())
        finally:
            self.schedule()


class _Handshake(asyncio.Protocol):
    """Starts TLS on a new connection. A server that did so by itself would not say whom it had refused, or why.

    TLS gets a copy of the socket, of which nothing has been read. `start_tls` would come too late for the peer's first
    bytes, since uvloop reads them even from a transport that `connection_made` has paused.
    """

    def __init__(self, driver: Driver, tls: ssl.SSLContext) -> None:
        self._driver = driver
        self._tls = tls

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        peer, handshakes = _peer(transport), self._driver.handshakes
        try:
            if len(handshakes) >= MAX_HANDSHAKES:
                self._refuse(peer, f"{MAX_HANDSHAKES} other handshakes are in progress")
            else:
                unread = transport.get_extra_info("socket").dup()
                handshakes.add(task := asyncio.create_task(self._shake_hands(unread, peer)))
                task.add_done_callback(handshakes.discard)
        except OSError as error:
            self._refuse(peer, _close_reason(error))
        finally:
            cast(asyncio.Transport, transport).abort()

    async def _shake_hands(self, unread: socket.socket, peer: str) -> None:
        connect = asyncio.get_running_loop().connect_accepted_socket
        try:
            await connect(self._driver.protocol, unread, ssl=self._tls, ssl_handshake_timeout=_TLS_TIMEOUT)
        except OSError as error:
            detail = getattr(error, "verify_message", None) or getattr(error, "reason", None) or str(error)
            self._refuse(peer, f"TLS failed: {detail or 'closed by the peer'}")

    def _refuse(self, peer: str, reason: str) -> None:
        self._driver.controller.on_refused(peer, reason, monotonic())
        self._driver.schedule()


def _peer(transport: asyncio.BaseTransport) -> str:
    address = transport.get_extra_info("peername")
    return str(Endpoint(*address[:2])) if address else "?"


def _close_reason(error: Exception | None) -> str:
    """Say why a connection ended, without an error's number."""
    if error is None or isinstance(error, BrokenPipeError | ConnectionResetError):
        return "closed by the peer"
    if isinstance(error, ssl.SSLError):
        return f"TLS failed: {getattr(error, 'reason', None) or 'closed by the peer'}"
    if isinstance(error, OSError) and error.errno:
        return os.strerror(error.errno).lower()
    return str(error) or "closed by the peer"


class SwitchProtocol(asyncio.Protocol):
    """Passes the bytes of one switch's connection to and from the present controller."""

    def __init__(self, driver: Driver) -> None:
        self.lost = asyncio.Event()
        self._driver = driver

    @property
    def _controller(self) -> Controller:
        return self._driver.controller

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        self._transport.set_write_buffer_limits(_WRITE_BUFFER)
        self._driver.transports.add(self._transport)
        self._connection = self._controller.accept(self, _peer(transport), monotonic())
        self._driver.schedule()

    def data_received(self, data: bytes) -> None:
        now = monotonic()
        for worker in self._driver.workers.values():
            worker.give_way(now)
        self._controller.on_data(self._connection, data, now)
        self._driver.work_soon()

    def connection_lost(self, exc: Exception | None) -> None:
        self.lost.set()
        self._driver.transports.discard(self._transport)
        if not self._driver.stopped:
            self._controller.on_closed(self._connection, _close_reason(exc), monotonic())
            self._driver.schedule()

    def pause_writing(self) -> None:
        self._controller.set_writable(self._connection, False)

    def resume_writing(self) -> None:
        self._controller.set_writable(self._connection, True)
        self._driver.schedule()

    def write(self, data: bytes) -> None:
        if not self._transport.is_closing():
            self._transport.write(data)

    def abort(self) -> None:
        self._transport.abort()

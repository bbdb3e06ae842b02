"""Connects the controller to asyncio: OpenFlow sockets, the workers, and the one timer."""

import asyncio
import gc
from collections.abc import Callable
from math import inf
from time import monotonic
from typing import cast

from mcastd.daemon.config_values import Endpoint
from mcastd.daemon.controller import Controller
from mcastd.daemon.worker_link import WorkerLink
from mcastd.engine.jobs import Lane

_WRITE_BUFFER = 1 << 20  # past this, a switch's changes wait as keys, and its packets are dropped
_TIMER_RESOLUTION = 0.001  # the loop's timers count whole milliseconds, and may fire early by one


class Driver:
    def __init__(self, controller: Controller, on_deposed: Callable[[str], None]) -> None:
        """`on_deposed` is told which switch has a newer master, and must `replace` the controller."""
        self.controller = controller
        self.transports: set[asyncio.Transport] = set()
        self.stopped = False
        self.workers = {lane: WorkerLink(lambda: self.controller, lane, self.schedule) for lane in Lane}
        self._on_deposed = on_deposed
        self._loop = asyncio.get_running_loop()
        self._timer: asyncio.Handle | None = None
        self._due = inf

    def protocol(self) -> "SwitchProtocol":
        return SwitchProtocol(self)

    def replace(self, controller: Controller) -> None:
        old, self.controller = self.controller, controller
        controller.take_over(old, monotonic())
        self.schedule()

    def stop(self) -> None:
        """Leave without a word to the switches, so that they go on forwarding."""
        self.stopped = True
        if self._timer:
            self._timer.cancel()
        for transport in list(self.transports):
            transport.abort()

    def schedule(self) -> None:
        """A timer that is set too early does no harm, so it is moved only to bring it forward."""
        if switch := self.controller.deposed_by:
            self._on_deposed(switch)
        for worker in self.workers.values():
            worker.offer_work()
        due = self.controller.next_deadline()
        if due is None or due >= self._due:
            return
        if self._timer:
            self._timer.cancel()
        self._due, delay = due, due - monotonic()
        if delay <= 0:
            self._timer = self._loop.call_soon(self._on_timer)
        else:
            self._timer = self._loop.call_later(delay + _TIMER_RESOLUTION, self._on_timer)

    def _on_timer(self) -> None:
        self._timer, self._due = None, inf
        try:
            self.controller.on_timer(monotonic())
        finally:
            self.schedule()


class SwitchProtocol(asyncio.Protocol):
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
        address = transport.get_extra_info("peername")
        self._connection = self._controller.accept(self, str(Endpoint(*address[:2])) if address else "?", monotonic())
        self._driver.schedule()

    def data_received(self, data: bytes) -> None:
        now = monotonic()
        for worker in self._driver.workers.values():
            worker.give_way(now)
        gc.disable()  # a collection between a PORT_STATUS and its writes would add to the outage
        try:
            self._controller.on_data(self._connection, data, now)
        finally:
            gc.enable()
        self._driver.schedule()

    def connection_lost(self, exc: Exception | None) -> None:
        self.lost.set()
        self._driver.transports.discard(self._transport)
        if not self._driver.stopped:
            self._controller.on_closed(self._connection, str(exc or "closed by the peer"), monotonic())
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

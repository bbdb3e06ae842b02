"""Following an NMOS IS-04 registry: trying each in turn, and handing on what it says."""

import asyncio
from collections.abc import Callable
from itertools import cycle
from math import inf
from time import monotonic
from typing import Any, NoReturn

import structlog

from mcastd.config.nmos import NmosSection
from mcastd.daemon.nmos_connection import PlantThread, RegistryConnection
from mcastd.model.channels import Registered
from mcastd.nmos.messages import NmosError
from mcastd.nmos.plant import Summary, empty_summary

_COALESCING_TIME = 0.2
_REST_AFTER_SUMMARY = 4  # times as long as it took
_FIRST_PAUSE = 0.1
_LONGEST_PAUSE = 3.0
_STEADY = 30.0  # once a connection has worked for this long, its next failure is news
_PROBLEM_LOG_INTERVAL = 60.0

_log = structlog.get_logger()


class NmosFollower:
    """Owns the latest `Registered`. It changes only when a registry says so, or when the config names none."""

    def __init__(self, section: NmosSection, on_change: Callable[[Registered], None]) -> None:
        """`on_change` is called on the event loop, with each new `Registered`."""
        self._section = section
        self._on_change = on_change
        self._plant = PlantThread()
        self._registries = _Registries(section, self._plant)
        self._summary = empty_summary()
        self._following: asyncio.Task[None] | None = None
        self._is_reconfigured = asyncio.Event()
        self._logged_problems: tuple[str, ...] = ()
        self._problems_logged_at = -inf

    @property
    def registered(self) -> Registered:
        return self._summary.registered

    def configure(self, section: NmosSection) -> None:
        """Take a new config. What is known stays until the registries that it names say otherwise."""
        if section == self._section:
            return
        was_used = self._section.is_used
        self._section = section
        if self._following:
            self._following.cancel()
        if was_used and not section.is_used:
            self._plant = PlantThread()
            self._publish(empty_summary())
        self._registries = _Registries(section, self._plant)
        self._is_reconfigured.set()

    async def run(self) -> None:
        """Follow the registries of the present config until cancelled."""
        while True:
            self._is_reconfigured.clear()
            async with asyncio.TaskGroup() as tasks:
                if self._section.is_used:
                    self._following = tasks.create_task(self._follow())
                await self._is_reconfigured.wait()

    def status(self) -> dict[str, Any] | None:
        """Describe the registry and its senders. Returns None if the config names no registry."""
        if not self._section.is_used:
            return None
        return {
            "registry": self._registries.connected_to,
            "connected": self._registries.connected_to is not None,
            "error": self._registries.error,
            "senders": self._summary.senders,
            "channels": len(self.registered.channels),
            "problems": list(self._summary.problems),
            "problem_count": self._summary.problem_count,
            "notes": list(self._summary.notes),
        }

    async def _follow(self) -> None:
        """Keep connected, and publish the changes. Cancelling this task stops the publishing at once."""
        self._plant.has_news.set()  # a reload may have cut a summary short
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._registries.keep_connected())
            while True:
                await self._plant.has_news.wait()
                await asyncio.sleep(_COALESCING_TIME)
                self._plant.has_news.clear()
                began = monotonic()
                try:
                    self._publish(await self._plant.call(lambda plant: plant.summarise(self.registered)))
                except Exception:
                    _log.exception("task failed", task="publishing NMOS channels")
                await asyncio.sleep(_REST_AFTER_SUMMARY * (monotonic() - began))

    def _publish(self, summary: Summary) -> None:
        before = self.registered
        self._summary = summary
        self._log_problems(summary)
        if summary.registered is not before:
            self._on_change(summary.registered)

    def _log_problems(self, summary: Summary) -> None:
        """Log a problem that is new, but at most one a minute. `status` always has the present ones."""
        new = [problem for problem in summary.problems if problem not in self._logged_problems]
        if new and monotonic() >= self._problems_logged_at + _PROBLEM_LOG_INTERVAL:
            self._logged_problems = summary.problems
            self._problems_logged_at = monotonic()
            _log.warning("some of the NMOS registry can't be used", problem=new[0], problems=summary.problem_count)


class _Registries:
    """The registries of one config. Owns which is connected, and why the others failed."""

    def __init__(self, section: NmosSection, plant: PlantThread) -> None:
        self.connected_to: str | None = None
        self._section = section
        self._plant = plant
        self._errors: dict[str, str] = {}
        self._connected_at = inf
        self._logged_connections: set[str] = set()
        self._logged_failures: set[str] = set()

    @property
    def error(self) -> str | None:
        """Why no registry is connected, once any has failed."""
        return "; ".join(f"{url}: {reason}" for url, reason in self._errors.items()) or None

    async def keep_connected(self) -> NoReturn:
        """Follow each registry in turn for as long as it works."""
        pause = _FIRST_PAUSE
        urls = cycle(self._section.query)
        while True:
            url = next(urls)
            reason = await self._follow(url)
            if monotonic() - self._connected_at > _STEADY:
                pause = _FIRST_PAUSE
                self._logged_connections.clear()
                self._logged_failures.clear()
            self._on_failed(url, reason)
            await asyncio.sleep(pause)
            pause = min(2 * pause, _LONGEST_PAUSE)

    async def _follow(self, url: str) -> str:
        """Follow one registry until it fails, and return why it did."""
        connection = RegistryConnection(url, self._section.allowed_networks, self._plant)
        try:
            await connection.run(lambda: self._on_connected(url))
        except NmosError as error:
            return str(error)
        except Exception:
            _log.exception("task failed", task="following an NMOS registry")
        return "a fault in mcastd, which the log has"

    def _on_connected(self, url: str) -> None:
        self.connected_to = url
        self._connected_at = monotonic()
        self._errors.clear()
        if url not in self._logged_connections:
            self._logged_connections.add(url)
            _log.info("NMOS registry connected", registry=url)

    def _on_failed(self, url: str, reason: str) -> None:
        self.connected_to = None
        self._connected_at = inf
        self._errors[url] = reason
        if url not in self._logged_failures:
            self._logged_failures.add(url)
            self._logged_connections.discard(url)
            _log.warning("cannot follow an NMOS registry; keeping what is known", registry=url, reason=reason)

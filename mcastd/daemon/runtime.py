"""What outlasts a controller: the config, what is stored, the databases, the registry and the role.

A new role starts a new controller.
"""

import asyncio
import os
import secrets
import socket
import time
from collections.abc import Callable
from http import HTTPStatus
from pathlib import Path
from typing import NamedTuple, TypeVar

import aiohttp
import structlog

from mcastd.api.server import SLICE, RequestError
from mcastd.config.compiled import CompiledConfig
from mcastd.config.file import ConfigError, reload_config
from mcastd.config.sections import Config
from mcastd.controller.controller import Controller
from mcastd.controller.queries import Queries
from mcastd.controller.stored import Stored
from mcastd.daemon.cluster import Cluster
from mcastd.daemon.databases import Databases
from mcastd.daemon.driver import Driver
from mcastd.daemon.etcd import EtcdClient
from mcastd.daemon.inventory_saver import InventorySaver
from mcastd.daemon.known_bridges import KnownBridges
from mcastd.daemon.nmos import NmosFollower
from mcastd.daemon.state import BridgesFile, InventoryFile, StateFile, StoreError
from mcastd.diagnostics.procedures import Procedure, until
from mcastd.diagnostics.targets import Target
from mcastd.engine.jobs import Lane
from mcastd.fabric.inventory import Inventory
from mcastd.fabric.lldp import Probes
from mcastd.model.channels import Registered
from mcastd.southbound.announcements import Identity
from mcastd.southbound.roles import Role, Standby
from mcastd.views.rivals import rivals

T = TypeVar("T")

_MAX_PROCEDURES = 16
_ADOPTION_TIME = 60.0
_POLL = 0.01
_MAX_NOTES = 10

_log = structlog.get_logger()


class Reloaded(NamedTuple):
    changed: bool
    needs_restart: list[str]  # these keys keep their old values until then


class Runtime:
    """Owns the present controller and what outlasts it. The API's requests read and change those through this."""

    def __init__(self, config: Config, path: Path | None, key: bytes, session: aiohttp.ClientSession) -> None:
        """`path` is the config's file, if one was named."""
        self.draining = asyncio.Lock()
        self.configuring = asyncio.Lock()  # is held for a reload or a booking
        self._path = path
        self._procedures = 0
        self._turn = asyncio.Lock()
        file = StateFile(config.state.dir)
        self.config = config
        self._compiled = CompiledConfig(config)
        self.stored = file.load()
        inventory_file = InventoryFile(config.state.dir)
        inventory = inventory_file.load()
        self.cluster: Cluster | None = None
        if config.cluster:
            client = EtcdClient(session, config.cluster.etcd)
            self.cluster = Cluster(
                config.cluster, client, self.stored, inventory, self._take_role, self._on_stored, self._on_leading
            )
        self._store = self.cluster or file
        self._writing = self.cluster.writing if self.cluster else asyncio.Lock()
        epoch = time.time() - time.monotonic()
        self._probes = Probes(key, epoch)
        self._identity = Identity(secrets.randbits(64), _own_name(config), epoch)
        self._kept_inventory = inventory  # what it knew when it stood aside
        write_inventory = self.cluster.save_inventory if self.cluster else inventory_file.save
        self.inventory_saver = InventorySaver(lambda: self.queries, write_inventory, inventory)
        self.bridges = KnownBridges(BridgesFile(config.state.dir), config.ovsdb.is_used)
        self.databases = Databases(self.bridges)
        self.nmos = NmosFollower(config.nmos, self._on_registered)
        role = Standby() if self.cluster else None
        self.driver = Driver(self._new_controller(role, inventory), self._on_deposed, self._on_role_wanted)
        self._start_workers()
        _log_notes(config)
        self.driver.schedule()

    @property
    def controller(self) -> Controller:
        return self.driver.controller

    @property
    def queries(self) -> Queries:
        return self.controller.queries

    def active(self) -> Queries:
        """Return the view of the fabric. Raise RequestError on a standby, which has none."""
        if self.queries.is_aside:
            reasons = [rival["message"] for rival in rivals(self.queries) if rival["serves"]]
            raise RequestError(HTTPStatus.CONFLICT, "; ".join([*reasons, "ask that daemon"]))
        if self.queries.is_standby:
            leader = self.cluster and self.cluster.leader
            advice = f"ask the leader, {leader}" if leader else "no leader is known"
            raise RequestError(HTTPStatus.CONFLICT, f"this daemon is a standby; {advice}")
        return self.queries

    async def change(self, decide: Callable[[Queries, Stored], Stored]) -> bool:
        """Store a change and then make it, even if the client hangs up. Return whether anything has changed."""
        return await asyncio.shield(self._change(decide))

    def forget(self, target: Target) -> None:
        """Have the controller forget a missing switch, or links that are down."""
        if target.switch is None:
            for link in target.links:
                self.controller.forget_link(link, time.monotonic())
        else:
            self.controller.forget_switch(target.switch)
        self.driver.schedule()

    def database_faults(self) -> tuple[dict[str, str], list[str]]:
        """Return why each failing database can't be read, and why some bridges of the others are not used."""
        return self.databases.log.faults(time.monotonic()), self.bridges.faults()

    async def store_inventory(self) -> str | None:
        """Store the inventory as it is now. Return why that failed, or None."""
        return await self.inventory_saver.save()

    async def carry_out(self, start: Callable[[Queries], Procedure[T]], slice_time: float = SLICE) -> T:
        """Run a procedure for `slice_time` seconds at a time, so that it never delays a failover by more."""
        if self._procedures >= _MAX_PROCEDURES:
            raise RequestError(HTTPStatus.TOO_MANY_REQUESTS, f"{_MAX_PROCEDURES} such requests are in progress")
        queries = self.active()
        procedure = start(queries)
        self._procedures += 1
        try:
            await self._wait_turn()
            end = time.monotonic() + slice_time
            while self.queries is queries:
                if (pause := next(procedure)) or time.monotonic() >= end:
                    self.driver.schedule()
                    await (asyncio.sleep(pause) if pause else self._wait_turn())
                    end = time.monotonic() + slice_time
        except StopIteration as done:
            answer: T = done.value
            return answer
        finally:
            self._procedures -= 1
        raise RequestError(HTTPStatus.CONFLICT, "the daemon changed its role meanwhile; ask again")

    async def _wait_turn(self) -> None:
        """However many procedures have work to do, the loop looks at the switches between any two of their slices."""
        async with self._turn:
            await asyncio.sleep(0)

    async def adopted(self) -> Queries:
        """Wait for recovery. Just after a start the fabric looks empty, and any answer about it would be wrong."""
        if not await self.carry_out(lambda active: until(lambda: not active.is_adopting, _ADOPTION_TIME)):
            raise RequestError(HTTPStatus.CONFLICT, "the streams of an earlier run are still being adopted; ask again")
        return self.queries

    async def reload(self) -> Reloaded:
        """Read the config again, and wait until it is in force. That goes on even if the client hangs up."""
        return await asyncio.shield(self._reload())

    async def _reload(self) -> Reloaded:
        async with self.configuring:
            try:
                config, held = await asyncio.to_thread(reload_config, self._path, self.config, self.stored.channels)
            except ConfigError as error:
                _log.error("config refused; nothing has changed", problems=str(error).splitlines())
                raise RequestError(HTTPStatus.BAD_REQUEST, f"{error}\nnothing has changed") from None
            differs = await asyncio.to_thread(config.differs_from, self.config)
            if changed := differs or self.queries.reconfiguration_has_failed:
                await self._reconfigure(await asyncio.to_thread(CompiledConfig, config))
            _log.info("reloaded", changed=changed)
            if held:
                _log.warning("some keys apply only after a restart", keys=held)
            return Reloaded(changed, held)

    async def _reconfigure(self, compiled: CompiledConfig) -> None:
        self.config = compiled.file
        self._compiled = compiled
        self._start_workers()
        _log_notes(self.config)
        self.nmos.configure(self.config.nmos)
        self.controller.reconfigure(compiled)
        self.driver.schedule()
        while self.queries.is_reconfiguring:
            await asyncio.sleep(_POLL)
        if self.queries.reconfiguration_has_failed:
            advice = "the log has the fault; reload again, or restart"
            raise RequestError(HTTPStatus.INTERNAL_SERVER_ERROR, f"the config was applied only in part; {advice}")

    async def _change(self, decide: Callable[[Queries, Stored], Stored]) -> bool:
        async with self._writing:
            if (state := decide(self.active(), self.stored)) == self.stored:
                return False
            try:
                await self._store.save(state)
            except StoreError as error:
                raise RequestError(HTTPStatus.SERVICE_UNAVAILABLE, str(error)) from None
            self._on_stored(state)
            return True

    def _start_workers(self) -> None:
        for lane in (Lane.OWN, *(Lane.of(profile.routing) for profile in (*self.config.profile, *self.config.channel))):
            self.driver.workers[lane].needed.set()

    def _on_stored(self, state: Stored) -> None:
        self.stored = state
        self.controller.on_stored(state, time.monotonic())
        self.driver.schedule()

    def _on_registered(self, registered: Registered) -> None:
        self.controller.on_registered(registered, time.monotonic())
        self.driver.schedule()

    def _on_leading(self) -> None:
        self.inventory_saver.invalidate()

    def _take_role(self, role: Role, inventory: Inventory) -> None:
        if not self.queries.is_standby:  # an active controller has used it up
            self._compiled = CompiledConfig(self.config)
        self.driver.replace(self._new_controller(role, inventory))

    def _on_role_wanted(self, role: Role) -> None:
        """Stand aside for another daemon, or serve again now that it has gone."""
        if not self.queries.is_standby:
            self._kept_inventory = self.queries.inventory()
        self._take_role(role, self._kept_inventory)
        self.inventory_saver.invalidate()

    def _on_deposed(self, switch: str) -> None:
        assert self.cluster is not None
        self.cluster.resign(f"{switch} has a newer master")

    def _new_controller(self, role: Role, inventory: Inventory) -> Controller:
        controller = Controller(
            self._compiled, self._probes, secrets.randbits(32), time.monotonic, self._identity, role
        )
        self.bridges.attach(controller, lambda: self.driver.schedule())
        if not controller.queries.is_standby:
            controller.remember(inventory, time.monotonic())
        controller.on_stored(self.stored, time.monotonic())
        controller.on_registered(self.nmos.registered, time.monotonic())
        return controller


def _log_notes(config: Config) -> None:
    """Log what was left out of the config's SDP files and playlists."""
    if notes := config.channels.files.notes:
        _log.warning(
            "some entries of channels.files are skipped or changed", count=len(notes), notes=notes[:_MAX_NOTES]
        )


def _own_name(config: Config) -> str:
    """Return the words by which other daemons on the same switches name this one."""
    process = f"mcastd on {socket.gethostname()} (pid {os.getpid()})"
    return f"the clustered {process}" if config.cluster else process

"""What outlasts a controller: the config, the stored state and the role. A change of role starts a new controller."""

import asyncio
import secrets
import time
from collections.abc import Callable
from http import HTTPStatus

import aiohttp

from mcastd.api.server import RequestError
from mcastd.daemon.cluster import Cluster
from mcastd.daemon.config import Config
from mcastd.daemon.controller import Controller
from mcastd.daemon.driver import Driver
from mcastd.daemon.etcd import Etcd
from mcastd.daemon.state import StateFile, StoreError
from mcastd.daemon.stored import Stored
from mcastd.engine.jobs import Lane
from mcastd.engine.tags import Tags
from mcastd.southbound.lldp import Probes
from mcastd.southbound.roles import Role, Standby


class Runtime:
    def __init__(self, config: Config, key: bytes, session: aiohttp.ClientSession) -> None:
        file = StateFile(config.state.dir)
        self.config = config
        self.stored = file.load()
        self.cluster: Cluster | None = None
        if config.cluster:
            client = Etcd(session, config.cluster.etcd)
            self.cluster = Cluster(config.cluster, client, self.stored, self._take_role, self._on_stored)
        self._store = self.cluster or file
        self._writing = self.cluster.writing if self.cluster else asyncio.Lock()
        self._probes = Probes(key, time.time() - time.monotonic())
        self.driver = Driver(self._new_controller(Standby() if self.cluster else None), self._on_deposed)
        self._start_workers()

    @property
    def controller(self) -> Controller:
        return self.driver.controller

    def active(self) -> Controller:
        if isinstance(self.controller.role, Standby):
            leader = self.cluster and self.cluster.leader
            advice = f"ask the leader, {leader}" if leader else "no leader is known"
            raise RequestError(HTTPStatus.CONFLICT, f"this daemon is a standby; {advice}")
        return self.controller

    async def change(self, decide: Callable[[Controller, Stored], Stored]) -> bool:
        """Store a change, and only then make it. Returns whether there was any. A client that hangs up changes nothing
        about that.
        """
        return await asyncio.shield(self._change(decide))

    async def _change(self, decide: Callable[[Controller, Stored], Stored]) -> bool:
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
        for lane in (Lane.OWN, *(Lane.of(profile.routing) for profile in self.config.profile)):
            self.driver.workers[lane].needed.set()

    def _on_stored(self, state: Stored) -> None:
        self.stored = state
        self.controller.on_stored(state, time.monotonic())
        self.driver.schedule()

    def _take_role(self, role: Role) -> None:
        self.driver.replace(self._new_controller(role))

    def _on_deposed(self, switch: str) -> None:
        assert self.cluster is not None
        self.cluster.resign(f"{switch} has a newer master")

    def _new_controller(self, role: Role) -> Controller:
        controller = Controller(self.config, self._probes, Tags(secrets.randbits(32)), time.monotonic, role)
        controller.on_stored(self.stored, time.monotonic())
        return controller

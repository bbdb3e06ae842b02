"""The real server on sockets of its own."""

import asyncio
import socket
import tempfile
from contextlib import asynccontextmanager
from pathlib import Path
from types import SimpleNamespace

from mcastd.api.access import Access
from mcastd.api.server import Api
from mcastd.api.unix import bind_unix
from mcastd.config.nmos import NmosSection
from mcastd.daemon.handlers import Handlers
from mcastd.daemon.metrics import Metrics
from mcastd.daemon.nmos import NmosFollower
from mcastd.daemon.runtime import Reloaded, Runtime
from tests.support.desk import world_forgets

TOKEN = "a-token-of-some-length"


@asynccontextmanager
async def serving(routes, limits=None, token=TOKEN):
    api = Api(routes, limits)
    with (
        tempfile.TemporaryDirectory() as directory,  # pytest's own paths can be too long for a socket
        bind_unix(path := Path(directory) / "api.sock") as local,
        socket.create_server(("127.0.0.1", 0)) as remote,
    ):
        port = remote.getsockname()[1]
        async with api.serving(local, None), api.serving(remote, Access(token, ["map.example.net"])):
            yield SimpleNamespace(path=path, port=port, url=f"http://127.0.0.1:{port}")


class WorldRuntime(Runtime):
    """The daemon's runtime over in-memory switches."""

    cluster = None

    def __init__(self, world):
        self.world = world
        self.nmos = NmosFollower(NmosSection(), lambda registered: None)
        self.draining = asyncio.Lock()
        self.configuring = asyncio.Lock()

    @property
    def controller(self):
        return self.world.controller

    @property
    def stored(self):
        return self.world.stored

    async def carry_out(self, start, slice_time=0):
        return self.world.carry_out(start(self.queries))

    async def change(self, decide):
        return self.world.store(decide(self.queries, self.world.stored))

    def forget(self, target):
        world_forgets(self.world, target)

    def database_faults(self):
        return {}, []

    async def store_inventory(self):
        return None

    async def reload(self):
        return Reloaded(False, ["api.listen"])


def routes_of(world):
    runtime = WorldRuntime(world)
    return Handlers(runtime, Metrics(lambda: runtime.queries)).routes()

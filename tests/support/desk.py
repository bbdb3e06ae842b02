"""An operator's desk: `mcastctl`, the real API server, and behind it a fabric in memory."""

import asyncio
import json
from functools import partial

from click.testing import CliRunner

from mcastd.api.lists import FILTERS
from mcastd.api.server import Kind, RequestError, Route
from mcastd.cli.mcastctl import main
from mcastd.diagnostics import draining, forgetting, targets
from mcastd.diagnostics.verify import verify
from mcastd.diagnostics.whatif import whatif
from mcastd.diagnostics.why.answer import why
from mcastd.lab import shapes
from mcastd.views import lists
from mcastd.views.brief import brief_streams
from tests.support.world import World

GROUP = "239.1.1.1"


def world_forgets(world, target):
    """Do what the daemon's runtime does, on the world's clock."""
    if target.switch is None:
        for link in target.links:
            world.controller.forget_link(link, world.now)
    else:
        world.controller.forget_switch(target.switch)


class Desk:
    """h1 sends to h3 through s2. There is a longer way through s4 and s5, and s6 hangs off s3."""

    def __init__(self, socket):
        self.socket = socket
        self.renames = {}  # applied to every answer, as if the daemon had let such a name through
        self.more_status = {}
        self.world = World(shapes.from_links((1, 2), (2, 3), (1, 4), (4, 5), (5, 3), (3, 6)))
        self.world.hosts["h3"].join(GROUP)
        self.world.hosts["h1"].send(GROUP)
        self.world.settle()

    async def run(self, *words):
        """Escape sequences are kept, as they would be on a terminal."""
        words = ["--socket", str(self.socket), *words]
        return await asyncio.to_thread(CliRunner().invoke, main, words, catch_exceptions=False, color=True)

    async def lines(self, *words, status=0):
        done = await self.run(*words)
        assert done.exit_code == status, done.output
        return [" ".join(line.split()) for line in done.stdout.splitlines()]

    def routes(self):
        gets = "status", "why", "verify", "whatif", "streams/brief", *FILTERS
        return {
            f"/v1/{name}": Route(Kind.VIEW if name in gets else Kind.COMMAND, partial(self._handle, name))
            for name in (*gets, "drain", "undrain", "forget")
        }

    async def _handle(self, name, request):
        try:
            return self._renamed(self._answer(name, request))
        except RequestError as error:
            raise RequestError(error.status, self._renamed(str(error))) from None

    def _renamed(self, value):
        text = json.dumps(value)
        for old, new in self.renames.items():
            text = text.replace(old, json.dumps(new)[1:-1])
        return json.loads(text)

    def _answer(self, name, request):
        world, queries = self.world, self.world.queries
        carry_out = partial(world.carry_out, meanwhile=lambda: world.hosts["h1"].send(GROUP))
        match name:
            case "status":
                return world.view(name) | self.more_status
            case "why":
                return carry_out(why(queries, request, lambda: world.now))
            case "verify":
                return carry_out(verify(queries))
            case "whatif":
                return carry_out(whatif(queries, targets.find_or_plane(queries, request)))
            case "drain":
                target = targets.find_to_drain(queries, request)
                outcome = carry_out(draining.check(queries, target))
                changed = world.store(draining.with_drain(world.stored, target))
                kept = carry_out(draining.emptied(queries, target))
                return draining.answer(target, changed, outcome, kept)
            case "undrain":
                target = targets.find_or_plane(queries, request)
                changed = world.store(draining.without_drain(queries, world.stored, target))
                return {"changed": changed, "target": target.name}
            case "forget":
                target = targets.find(queries, request, or_configured=True)
                answer = forgetting.check(queries, target)
                world_forgets(world, target)
                carry_out(forgetting.gone(queries, target))
                return answer
            case "streams/brief":
                return list(filter(None, brief_streams(queries, request)))
        return list(filter(None, lists.rows(name, queries, world.now, request)))

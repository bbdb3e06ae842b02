"""Real worker processes: slow starts, and what a user's function sees there."""

import asyncio
import json
import os
from types import SimpleNamespace

import pytest

from mcastd.daemon import worker_link
from mcastd.daemon.worker_link import WorkerLink
from mcastd.engine.algorithms.routing.interface import Plan, Request
from mcastd.engine.jobs import Lane, SearchJob
from mcastd.lab import shapes
from mcastd.model.streams import Stream
from tests.support.topologies import topology_of
from tests.support.world import World

PATIENCE = 2
SLOW_MODULE = f"import time\ntime.sleep({PATIENCE + 0.5})\ndef route(graph, root, receivers): return graph\n"


class OneJob:
    """Stands for the controller."""

    queries = SimpleNamespace(engine=SimpleNamespace(demands={}))

    def __init__(self, routing):
        request = Request(topology_of([(0, 1, 1)]), 0, frozenset([1]), None, 0.01, 0)
        self.jobs = [SearchJob(Stream(None, bytes(4), bytes(4)), routing, request)]
        self.outcome = asyncio.get_running_loop().create_future()

    def take_job(self, lane):
        return self.jobs.pop() if self.jobs else None

    def on_answer(self, lane, answer, now):
        self.outcome.set_result(answer)

    on_worker_lost = on_answer


@pytest.fixture
def outcome(tmp_path, monkeypatch):
    """A function that runs one job in a new worker, whose path has a module with the given text."""

    async def run(routing, module, text, controller=None):
        (tmp_path / f"{module}.py").write_text(text)
        controller = controller or OneJob(routing)
        link = WorkerLink(lambda: controller, Lane.of(routing), lambda: None)
        link.needed.set()
        running = asyncio.create_task(link.run())
        try:
            return await asyncio.wait_for(controller.outcome, 120)
        finally:
            running.cancel()
            await asyncio.wait([running])

    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    monkeypatch.setattr(worker_link, "patience", lambda budget: PATIENCE)
    return run


@pytest.mark.parametrize(("routing", "module"), [("shortest", "sitecustomize"), ("mine:route", "mine")])
async def test_slow_imports_do_not_count_against_the_first_job(outcome, routing, module):
    assert isinstance(await outcome(routing, module, SLOW_MODULE), Plan)


async def test_an_import_that_hangs_is_still_given_up(outcome, monkeypatch):
    monkeypatch.setattr(worker_link, "_IMPORT_TIME", 0.5)
    reason = await outcome("mine:route", "mine", "import time\ntime.sleep(600)")
    assert reason == "was stopped, since its imports took too long"


SPY = """
import json, pathlib
def route(graph, root, receivers, current):
    pathlib.Path(__file__).with_name("seen.json").write_text(json.dumps(graph.edges[1, 2]))
    return current
"""
TWO_STREAMS = """
[[link]]
between = ["s1", "s2"]
capacity = "10Mbps"
delay = "3ms"

[[profile]]
groups = ["239.1.1.1"]
bandwidth = "4Mbps"

[[profile]]
groups = ["239.1.1.2"]
bandwidth = "1Mbps"
routing = "spy:route"
"""


async def test_a_function_sees_each_links_delay_capacity_and_the_load_of_other_streams(outcome, tmp_path):
    world = World(shapes.from_links((1, 2)), config=TWO_STREAMS)
    controller = OneJob("spy:route")
    controller.queries = world.queries
    answer = world.answer

    def keep_the_users_job(lane):
        if lane is Lane.USERS:
            controller.jobs = [world.jobs[lane]]
        return answer(lane)

    world.answer = keep_the_users_job
    for group in ("239.1.1.1", "239.1.1.2"):
        world.hosts["h2"].join(group)
        world.hosts["h1"].send(group)
    world.settle()
    assert isinstance(await outcome("spy:route", "spy", SPY, controller), Plan)
    assert json.loads((tmp_path / "seen.json").read_text()) == {"weight": 1, "delay": 3, "capacity": 10, "load": 4}

"""Real worker processes that are slow to start."""

import asyncio
import os

import pytest

from mcastd.daemon import worker_link
from mcastd.daemon.worker_link import WorkerLink
from mcastd.engine.algorithms.routing.interface import Plan, Request
from mcastd.engine.jobs import Lane, SearchJob
from mcastd.model.streams import Stream
from tests.support.topologies import topology_of

PATIENCE = 2
SLOW_MODULE = f"import time\ntime.sleep({PATIENCE + 0.5})\ndef route(graph, root, receivers): return graph\n"


class OneJob:
    """Stands for the controller."""

    def __init__(self, routing):
        request = Request(topology_of([(0, 1, 1)]), 0, frozenset([1]), None, 0.01, 0)
        self._jobs = [SearchJob(Stream(None, bytes(4), bytes(4)), routing, request)]
        self.outcome = asyncio.get_running_loop().create_future()

    def take_job(self, lane):
        return self._jobs.pop() if self._jobs else None

    def on_answer(self, lane, answer, now):
        self.outcome.set_result(answer)

    on_worker_lost = on_answer


@pytest.fixture
def outcome(tmp_path, monkeypatch):
    """A function that runs one job in a new worker, whose path has a module with the given text."""

    async def run(routing, module, text):
        (tmp_path / f"{module}.py").write_text(text)
        controller = OneJob(routing)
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

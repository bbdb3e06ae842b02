"""Swaps and the worker process, under real traffic."""

import os
import signal
from pathlib import Path

import pytest

from mcastd.lab.processes import until
from mcastd.lab.seesaw import Seesaw

pytestmark = pytest.mark.ovs


@pytest.fixture(autouse=True)
def find_the_algorithms(monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).resolve().parents[2]))


def workers(net):
    pid = net.daemon.process.pid
    return [int(child) for child in Path(f"/proc/{pid}/task/{pid}/children").read_text().split()]


def is_running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except (FileNotFoundError, ProcessLookupError):
        return False


@pytest.mark.heavy
@pytest.mark.parametrize(("streams", "swaps", "rate"), [(1, 50, 2000), (200, 2, 4000)])
async def test_swaps_lose_nothing_and_duplicate_nothing(net, streams, swaps, rate):
    seesaw = await Seesaw.start(net, streams)
    tally = await seesaw.run(swaps, rate)
    assert (tally.swaps, tally.lost, tally.duplicates) == (streams * swaps, 0, 0)
    assert tally.received > 1000


async def test_a_dead_worker_is_replaced(net):
    seesaw = await Seesaw.start(net, 1)
    (first,) = await until(lambda: workers(net), "there is a worker")
    os.kill(first, signal.SIGKILL)
    assert (await seesaw.run(2, 500)).lost == 0
    assert len(workers(net)) == 1
    assert workers(net) != [first]


@pytest.mark.parametrize(
    ("function", "event"), [("raises", "routing failed"), ("crashes", "died"), ("hangs", "too long")]
)
async def test_a_bad_function_costs_no_stream_anything(net, function, event):
    config = f'[[profile]]\ngroups = ["239.9.9.9"]\nrouting = "tests.support.algorithms:{function}"'
    seesaw = await Seesaw.start(net, 1, config)
    viewer = await net.hosts["h2"].join("239.9.9.9")
    async with net.hosts["h1"].sending("239.9.9.9", rate=200) as stream:
        await net.daemon.logs(event, timeout=30)
        assert (await seesaw.run(1, 500)).lost == 0
        await viewer.receives(stream)
    assert viewer.outage(stream).lost == 0


@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGKILL])
async def test_even_a_hung_worker_does_not_outlive_the_daemon(net, how):
    await Seesaw.start(net, 1, '[[profile]]\ngroups = ["239.9.9.9"]\nrouting = "tests.support.algorithms:hangs"')
    await until(lambda: len(workers(net)) == 2, "there is a second worker, for users' functions")
    both = workers(net)
    await net.hosts["h2"].join("239.9.9.9")
    (await net.hosts["h1"].sender("239.9.9.9")).send_one()
    await until(lambda: "hanging\n" in [Path(f"/proc/{pid}/comm").read_text() for pid in both], "the function hangs")
    await net.daemon.stop(how)
    await until(lambda: not any(map(is_running, both)), "the workers have ended")

import gc
import inspect
import os
from pathlib import Path

import pytest
import structlog
from hypothesis import settings

from mcastd.lab.network import open_lab
from mcastd.lab.processes import LabError, check_programs
from tests.support.reports import V4, V6
from tests.support.world import OWN_FAULTS

SHARED = Path(__file__).resolve().parents[2] / "shared" / "data"

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)  # before -m selects
def pytest_collection_modifyitems(items):
    """Mark the tests of the whole controller in memory. Those of its sockets and processes are all coroutines."""
    for item in items:
        if item.path.parent.name in ("daemon", "histories") and not inspect.iscoroutinefunction(item.function):
            item.add_marker("virtual_clock")


def pytest_collection_finish():
    """Looking for cycles among all that has been imported would take a seventh of the in-memory tests' time."""
    gc.freeze()
    gc.set_threshold(50_000)


def pytest_runtest_setup(item):
    """In CI a missing program is a failure, so that these tests can't be skipped unnoticed."""
    if item.get_closest_marker("ovs") and not os.environ.get("CI"):
        try:
            check_programs()
        except LabError as error:
            pytest.skip(str(error))


@pytest.fixture
def shared():
    if not SHARED.is_dir():
        pytest.skip("the outside data files are not in ../shared/data")
    return SHARED


@pytest.fixture(params=[V4, V6], ids=["IGMP", "MLD"])
def ip(request):
    return request.param


@pytest.fixture(autouse=True)
def logs():
    """The controller carries on after a fault of its own, so a test that means to cause one must clear the log."""
    with structlog.testing.capture_logs() as lines:
        yield lines
    faults = [line for line in lines if line["event"] in OWN_FAULTS]
    assert not faults, faults[0].get("traceback", faults[0])


@pytest.fixture
async def net():
    """A lab with nothing in it yet. Whatever a test does there, the daemon logs no traceback."""
    async with open_lab() as network:
        yield network
        if network.daemon.log.exists():
            log = network.daemon.log.read_text()
            assert not [line for line in log.splitlines() if any(text in line for text in ("Traceback", *OWN_FAULTS))]

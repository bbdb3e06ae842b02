import pytest

from tests.guest.machine import booted
from tests.guest.network import Network
from tests.guest.service import Service


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Split the tests for two guests. Those that install and purge take as long as all the others."""
    for item in items:
        item.add_marker(pytest.mark.xdist_group("installs" if item.path.name == "test_upgrades.py" else "others"))


@pytest.fixture(scope="session")
def machine():
    """One guest serves all tests, and each brings it to the state that it needs."""
    with booted() as machine:
        yield machine


@pytest.fixture
def service(machine):
    """The package, installed and running."""
    service = Service(machine)
    service.ensure_installed()
    since = machine.run("date +%s")
    yield service
    log = machine.run(f"journalctl --quiet --unit mcastd --since @{since} --output cat")
    print(log)  # pytest shows it if the test has failed
    assert "Traceback" not in log


@pytest.fixture
def absent(machine):
    """A guest that has no trace of mcastd, before the test and after it."""
    service = Service(machine)
    service.remove()
    yield service
    print(machine.run("journalctl --quiet --unit mcastd --lines 60 --output cat"))
    service.remove()


@pytest.fixture
def net(machine):
    network = Network(machine)
    yield network
    network.close()


@pytest.fixture
def start_stream(net):
    """A function that starts a stream across two bridges. It returns the viewer, and a packet that has arrived."""

    def start():
        a = net.bridge()
        b = net.bridge()
        net.cable(a, b)
        group = net.new_group()
        viewer = net.watch(net.host(b, "10.0.0.2"), group)
        net.send(net.host(a, "10.0.0.1"), group)
        return viewer, viewer.receives(50)

    return start

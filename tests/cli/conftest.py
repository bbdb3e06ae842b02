import signal
import tempfile
from pathlib import Path

import pytest

from mcastd.api.server import Api
from mcastd.api.unix import bind_unix
from tests.support.desk import Desk
from tests.support.service import Service


@pytest.fixture
def service():
    with tempfile.TemporaryDirectory() as directory:  # pytest's own paths can be too long for a socket
        service = Service(Path(directory))
        service.start()
        yield service
        if service.process.returncode is None:
            service.stop(signal.SIGKILL)
        service.notices.close()


@pytest.fixture
async def desk():
    with tempfile.TemporaryDirectory() as directory, bind_unix(path := Path(directory, "api.sock")) as listener:
        desk = Desk(path)
        async with Api(desk.routes()).serving(listener, None):
            yield desk

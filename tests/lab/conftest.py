import tempfile
from pathlib import Path

import pytest


@pytest.fixture
def scratch(monkeypatch):
    with tempfile.TemporaryDirectory() as directory:
        monkeypatch.setenv("TMPDIR", directory)
        yield Path(directory)

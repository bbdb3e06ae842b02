import shlex
import shutil

import pytest

from mcastd.lab.versions import CURRENT
from tests.manual.pages import ROOT, open_shell
from tests.manual.reader import Reader


@pytest.fixture
def checkout(tmp_path):
    """A shell in a stand-in for the checkout, whose tools/demo installs nothing."""
    shutil.copytree(ROOT / "conf", tmp_path / "conf")
    demo = tmp_path / "tools" / "demo"
    demo.parent.mkdir()
    demo.write_text(f'#!/bin/sh\nexec {shlex.join(CURRENT.command("mcastd.cli.mcastctl", "demo"))} "$@"\n')
    demo.chmod(0o755)
    with open_shell(tmp_path) as shell:
        yield shell


@pytest.fixture
def reader(net):
    with Reader(net).at_shell() as opened:
        yield opened

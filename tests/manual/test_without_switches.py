"""The manual's examples that need no daemon print what the pages show."""

import shlex
from pathlib import Path

import pytest
from click.testing import CliRunner

from mcastd.cli import mcastctl, mcastd
from tests.manual.examples import example
from tests.manual.pages import shows, steps_of_block

BAD_CONFIG = """\
[membership]
query_interval = "20"

[[link]]
between = ["s1", "s2"]
wieght = 2
"""


@pytest.fixture(autouse=True)
def in_an_empty_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def exit_status_of(console):
    """Run the one command of a `console` block, which must print what the block shows."""
    (step,) = steps_of_block(console)
    program, *arguments = shlex.split(step.command)
    result = CliRunner().invoke({"mcastd": mcastd.main, "mcastctl": mcastctl.main}[program], arguments)
    assert shows(step.output, result.output), result.output
    return result.exit_code


def test_a_bad_config_gets_the_errors_shown():
    Path("mcastd.toml").write_text(BAD_CONFIG)
    assert exit_status_of(example("configuration.md", "$ mcastd --check")) == 2


def test_an_sdp_file_becomes_the_channel_shown():
    Path("camera1.sdp").write_text(example("importing.md", "v=0"))
    assert exit_status_of(example("importing.md", "$ mcastctl import")) == 0

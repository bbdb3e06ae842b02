"""The package's man pages, as `man` shows them."""

import os
import shutil
import subprocess

import click
import pytest

from mcastd.cli import mcastctl
from tools.manpages import write_pages

pytestmark = pytest.mark.skipif(not (shutil.which("groff") or os.environ.get("CI")), reason="groff is not installed")


def test_every_command_has_a_page_that_formats_without_a_warning(tmp_path):
    write_pages(tmp_path)
    commands = mcastctl.main.list_commands(click.Context(mcastctl.main))
    names = ["mcastd", "mcastctl", *(f"mcastctl-{command}" for command in commands)]
    shown = {}
    for name in names:
        command = ["groff", "-k", "-man", "-Tutf8", "-ww", "-P-cbou", tmp_path / f"{name}.1"]
        done = subprocess.run(command, capture_output=True, text=True, timeout=60)
        assert (done.returncode, done.stderr) == (0, "")
        shown[name] = done.stdout
    assert "--check" in shown["mcastd"]
    assert "mcastctl demo --dual --keep" in shown["mcastctl-demo"]

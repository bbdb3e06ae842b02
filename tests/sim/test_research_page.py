"""Every command and Python example in docs/research.md runs, and prints what the page shows."""

import asyncio
import re
import shlex
import sys
from pathlib import Path

import pytest
from click.testing import CliRunner

from mcastd.cli.mcastctl import main
from tests.cli.conftest import desk  # noqa: F401

PAGE = (Path(__file__).resolve().parents[2] / "docs" / "research.md").read_text()
BLOCKS = re.findall(r"^```(\w*)\n(.*?)^```$", PAGE, re.MULTILINE | re.DOTALL)
FILES = dict(re.findall(r"Save this as `(.+?)`:\n\n```\w*\n(.*?)```", PAGE, re.DOTALL))
PUBLISHED = {"weights.intra": "rocketfuel-3257/weights.intra", "internet2-al2s.dot": "internet2-al2s.dot"}
# A later option overrides an earlier one, so these cut the long commands short.
SHORTER = {
    "waxman:100": "--scenario medium --runs 1 --ticks 1 --budget 1ms --optimum-every 1",
    "debroux": "--runs 1 --ticks 2 --budget 1ms",
    "kotani": "--runs 1",
    "soni": "--runs 1 --groups 3",
    "allakany-load": "--runs 1 --budget 1ms",
    "allakany-entries": "--runs 1",
    "colombo": "--runs 2",
}


def blocks(kind):
    return [text for language, text in BLOCKS if language == kind and text not in FILES.values()]


@pytest.fixture(autouse=True)
def saved_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    for name, text in FILES.items():
        Path(name).write_text(text)
    yield
    sys.modules.pop("mine", None)


def run(line, *options):
    program, *words = shlex.split(line)
    assert program == "mcastctl"
    words += " ".join(SHORTER.get(word, "") for word in words).split()
    return CliRunner().invoke(main, [*options, *words], catch_exceptions=False)


def test_no_block_is_of_a_kind_that_nothing_runs():
    assert sum(len(blocks(kind)) for kind in ("sh", "console", "python")) + len(FILES) == len(BLOCKS)


@pytest.mark.parametrize("block", blocks("sh"), ids=lambda block: block[9:50])
async def test_commands(block, request, desk):  # noqa: F811
    for name in PUBLISHED.keys() & block.split():
        Path(name).symlink_to(request.getfixturevalue("shared") / "topologies" / PUBLISHED[name])
    for line in block.splitlines():
        command, _, output = line.partition(" > ")
        done = await asyncio.to_thread(run, command, "--socket", str(desk.socket))
        assert (done.exit_code, bool(done.stdout)) == (0, True), done.output
        if output:
            Path(output).write_text(done.stdout)


@pytest.mark.parametrize("block", blocks("console"), ids=lambda block: block[11:50])
def test_commands_with_their_output(block):
    command, _, shown = block.partition("\n")
    pattern = re.escape(re.sub(r"in [\d.]+ ms", "TIME", shown)).replace("TIME", r"in [\d.]+ ms")
    printed = run(command.removeprefix("$ ")).stdout
    assert re.fullmatch(pattern.replace(re.escape("...\n"), ".+"), re.sub(r" +\n", "\n", printed), re.DOTALL), printed


@pytest.mark.parametrize("block", blocks("python"), ids=lambda block: block[-30:])
def test_python_examples(block, capsys):
    exec(block, {})
    assert capsys.readouterr().out.splitlines() == re.findall(r"^print\(.*\)  # (.*)$", block, re.MULTILINE)

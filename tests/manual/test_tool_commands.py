"""The manual's commands that take minutes, such as benchmarks, are not run here. Their arguments must parse."""

import os
import re
import shlex
from importlib import import_module

import click
import pytest

from mcastd.cli import mcastctl
from tests.manual.examples import PAGES, code_blocks, path_of
from tests.manual.pages import ROOT
from tools.benchmarks.__main__ import _NAMES as BENCHMARKS
from tools.soaking.__main__ import main as soak

SLOW_COMMAND = re.compile(r"(tools/\w+|mcastctl simulate)( .*)?")
METAVARIABLES = {"N": "1", "WORD": "purge"}


def slow_commands():
    """Return those in blocks of code, and the tools that a sentence or a table names with arguments."""
    lines = [line for page in PAGES for block in code_blocks(page) for line in block.text.splitlines()]
    lines += [span for page in PAGES for span in re.findall(r"`(tools/\w+ [^`\n]+)`", path_of(page).read_text())]
    return sorted({line.partition("#")[0].strip() for line in lines if SLOW_COMMAND.fullmatch(line)})


def parse(command, arguments):
    """Raise an error if click refuses the arguments. The command is not run, so any folder will do for its data."""
    command.make_context(command.name, list(arguments), default_map={"data": ROOT}).close()


def mcastctl_command(name):
    return mcastctl.main.get_command(click.Context(mcastctl.main), name)


@pytest.mark.parametrize("line", slow_commands())
def test_the_arguments_parse(line, pytestconfig):
    program, *arguments = [METAVARIABLES.get(word, word) for word in shlex.split(re.sub(r"[][]", "", line))]
    assert program == "mcastctl" or os.access(ROOT / program, os.X_OK)
    match program, arguments:
        case "mcastctl", [name, *rest]:
            parse(mcastctl_command(name), rest)
        case "tools/demo", _:
            parse(mcastctl_command("demo"), arguments)
        case "tools/soak", _:
            parse(soak, arguments)
        case "tools/benchmark", [name, *rest]:
            assert name in BENCHMARKS.split()
            parse(getattr(import_module(f"tools.benchmarks.{name}"), name), rest)
        case "tools/test", ["--quick"]:
            assert "== --quick" in (ROOT / program).read_text()
        case "tools/test" | "tools/guest", _:
            assert pytestconfig._parser.parse_known_and_unknown_args(arguments)[1] == []
        case _:
            assert arguments == [], f"nothing here knows the arguments of {program}"

"""Some test reads each block of code in the README and in docs/, apart from the few that are listed here."""

import ast
import re

import pytest

from tests.manual.examples import INDENTED, PAGES, code_blocks, example, path_of
from tests.manual.pages import ROOT
from tests.manual.test_guides import PAGES as TYPED_PAGES
from tests.manual.test_tool_commands import SLOW_COMMAND
from tests.sim.test_research_page import BLOCKS as RESEARCH_BLOCKS
from tests.test_manual import PAGES as PAGES_WHOSE_CONFIGS_LOAD

# Drawings and a line of the log, each as its page and some of its words.
NOTHING_TO_RUN = [
    ("architecture.md", "southbound ─►"),
    ("tutorial.md", "spines: each has a link"),
    ("nmos.md", "cannot use its SDP"),
]
SYNOPSIS = re.compile(r"mcast(d|ctl) .*(\[--|\b[A-Z]{4,}\b|\w\|\w).*")


@pytest.fixture(scope="module")
def asked_for():
    """The page and the text of each block that a test gets from `example`."""
    found = set()
    for path in (ROOT / "tests").rglob("test_*.py"):
        source = path.read_text()
        if "tests.manual.examples" in source:
            for node in ast.walk(ast.parse(source)):
                match node:
                    case ast.Call(ast.Name("example"), [ast.Constant(page), ast.Constant(words)]):
                        found.add((page, example(page, words)))
    return found


def is_read_with_its_kind(page, block):
    """Return whether some test takes every block like this one from the page."""
    lines = block.text.splitlines()
    if path_of(page) in TYPED_PAGES:
        return block.kind in ("console", "sh") or (block.kind == "toml" and page.startswith("guides/"))
    if page == "research.md":
        return (block.kind, block.text) in RESEARCH_BLOCKS
    if block.kind == "toml":
        return path_of(page) in PAGES_WHOSE_CONFIGS_LOAD
    if page == "cli.md" and block.kind == INDENTED and all(map(SYNOPSIS.fullmatch, lines)):
        return True  # tests/cli/test_reference.py compares a synopsis with the real flags
    return all(map(SLOW_COMMAND.fullmatch, lines))


@pytest.mark.parametrize("page", PAGES)
def test_every_block_of_a_page_is_read_by_a_test(page, asked_for):
    excused = [example(name, words) for name, words in NOTHING_TO_RUN if name == page]
    unread = [
        block.text
        for block in code_blocks(page)
        if not (is_read_with_its_kind(page, block) or (page, block.text) in asked_for or block.text in excused)
    ]
    assert unread == [], "run each of these in a test, which gets the block from `example`"

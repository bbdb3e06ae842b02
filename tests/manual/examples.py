"""Finds the manual's blocks of code, so that a test runs what a reader would type.

Call `example` with two string literals. test_every_block.py finds those calls, to learn which blocks no test reads.
"""

import re
from textwrap import dedent
from typing import NamedTuple

from tests.manual.pages import FENCED, ROOT

PAGES = ["README.md", *sorted(str(path.relative_to(ROOT / "docs")) for path in (ROOT / "docs").rglob("*.md"))]
INDENTED = "indented"
_INDENTED_LINES = re.compile(r"(?<=\n\n)(?: {4}.*\n)+")


class Block(NamedTuple):
    kind: str  # the word after the opening fence, or INDENTED
    text: str


def path_of(page):
    return ROOT / page if page == "README.md" else ROOT / "docs" / page


def code_blocks(page):
    """Return the fenced blocks of a page, and then the indented ones."""
    text = path_of(page).read_text()
    fenced = [Block(kind, dedent(lines)) for kind, lines in FENCED.findall(text)]
    return fenced + [Block(INDENTED, dedent(lines)) for lines in _INDENTED_LINES.findall(FENCED.sub("", text))]


def example(page, words):
    """Return the text of the one block of code on a page that has these words."""
    found = [block.text for block in code_blocks(page) if words in block.text]
    assert len(found) == 1, f"{page} has {len(found)} blocks of code with {words!r}"
    return found[0]

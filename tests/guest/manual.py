"""The manual's own examples, so that the guest runs what a reader would type."""

import re
from pathlib import Path

_DOCS = Path(__file__).resolve().parents[2] / "docs"


def example(page, words):
    """Return the one block of code on a page that has these words."""
    blocks = re.findall(r"^```\w*\n(.*?)^```", (_DOCS / page).read_text(), re.DOTALL | re.MULTILINE)
    (block,) = [block for block in blocks if words in block]
    return block

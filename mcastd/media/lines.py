"""The lines of a text file, numbered as an editor numbers them."""

import io
from collections.abc import Iterator

_PADDING = " \t\n\0\x1a\ufeff"  # with the ends of C strings and DOS files, and the BOM of a file that was appended


def numbered_lines(text: str) -> Iterator[tuple[int, str]]:
    """Yield each line that isn't blank, stripped. Unlike `str.splitlines`, this breaks only at CR and LF."""
    for number, line in enumerate(io.StringIO(text, newline=None), start=1):
        if stripped := line.strip(_PADDING).strip():
            yield number, stripped

"""A file as text, however it was saved."""

import re
from pathlib import Path

from mcastd.media.text import EncodingError, decode_text
from mcastd.sim.errors import InputError

MAX_BYTES = 16 * 1024 * 1024


def read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None
    if len(data) > MAX_BYTES:
        raise InputError(f"larger than the limit of {MAX_BYTES >> 20} MiB")
    try:
        text = decode_text(data)
    except EncodingError:  # Excel saves CSV in this code page
        text = data.decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError("not a text file; unpack it, or save the spreadsheet as CSV")
    return re.sub(r"\r\r?\n?", "\n", text).rstrip("\x1a")

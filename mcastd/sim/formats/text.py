"""A file as text, however it was saved."""

import codecs
import re
from pathlib import Path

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
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = data.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError("not a text file; unpack it, or save the spreadsheet as CSV")
    return re.sub(r"\r\r?\n?", "\n", text).rstrip("\x1a")

"""The text of a file that somebody has saved. The config, shows, SDP files and playlists are all read this way."""

import codecs


class EncodingError(Exception):
    """A file is not text. The message names the line, and says what to do."""


def decode_text(data: bytes) -> str:
    """Decode UTF-8, or UTF-16 with a BOM, which is what Windows PowerShell writes."""
    is_wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        return data.decode("utf-16" if is_wide else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = error.object.count(b"\n", 0, error.start) + 1
        raise EncodingError(f"line {line} is not valid {error.encoding.upper()}; save the file as UTF-8") from None

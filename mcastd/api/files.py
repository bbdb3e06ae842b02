"""The files of the live map, which are package data."""

from importlib.resources import files
from pathlib import PurePath

_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}


def page_files() -> dict[str, tuple[str, str]]:
    """The type and text of each, by its URL. They are read once, so no request ever names a path on disk."""
    return {
        "/" if file.name == "index.html" else f"/page/{file.name}": (f"{kind}; charset=utf-8", file.read_text("utf-8"))
        for file in (files("mcastd.api") / "page").iterdir()
        if (kind := _TYPES.get(PurePath(file.name).suffix))
    }

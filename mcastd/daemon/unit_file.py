"""Reads the settings of mcastd.service from its files, as systemd.unit(5) describes them.

`systemctl show` won't do: it doesn't print credentials, and knows nothing of an edit until the next daemon-reload.
"""

import os
import re
from pathlib import Path

NAME = "mcastd.service"
_DIRECTORIES = [Path(root, "systemd/system") for root in ("/etc", "/run", "/usr/local/lib", "/usr/lib", "/lib")]
_FALSE = "", "0", "no", "n", "false", "f", "off"


class Unit:
    """The [Service] section of a unit, with its drop-ins applied."""

    def __init__(self, texts: list[str]) -> None:
        """`texts` are the unit's files, in the order in which they apply."""
        self._settings: dict[str, list[str]] = {}
        for text in texts:
            self._apply(text)

    def values(self, key: str) -> list[str]:
        """Return each value of a key that may be given many times."""
        return self._settings.get(key, [])

    def words(self, key: str) -> list[str]:
        """Return the items of a key whose values are lists."""
        return [word.strip("\"'") for value in self.values(key) for word in value.split()]

    def value(self, key: str) -> str:
        """Return the value of a key that holds only one, or "" if it isn't set."""
        values = self.values(key)
        return values[-1] if values else ""

    def is_on(self, key: str) -> bool:
        return self.value(key).lower() not in _FALSE

    def _apply(self, text: str) -> None:
        without_comments = re.sub(r"(?m)^\s*[#;].*\n?", "", text)
        section = ""
        for line in without_comments.replace("\\\n", " ").splitlines():
            key, _, value = (part.strip() for part in line.partition("="))
            if key.startswith("["):
                section = key
            elif section == "[Service]" and value:
                self._settings.setdefault(key, []).append(value)
            elif section == "[Service]":  # an empty value resets the key
                self._settings.pop(key, None)


def read_unit() -> Unit | None:
    """Return the installed unit, or None if there is none, or it is masked or can't be read."""
    directories = _search_path()
    files = [directory / NAME for directory in directories if os.path.exists(directory / NAME)]
    if not files or not files[0].is_file():  # a masked unit is a link to /dev/null
        return None
    try:
        drop_ins: dict[str, Path] = {}
        for directory in directories:
            for path in directory.glob(f"{NAME}.d/*.conf"):
                drop_ins.setdefault(path.name, path)
        paths = [files[0], *(drop_ins[name] for name in sorted(drop_ins))]
        return Unit([path.read_text(errors="replace") for path in paths])
    except OSError:
        return None


def _search_path() -> list[Path]:
    """Where units are, with the directory that wins first."""
    setting = os.environ.get("SYSTEMD_UNIT_PATH", "")
    named = [Path(directory) for directory in setting.split(":") if directory]
    if named and not setting.endswith(":"):
        return named
    return named + _DIRECTORIES

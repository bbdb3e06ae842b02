"""The files of `adopt`: for each bridge a backup, and a marker for as long as its attachment is not confirmed.

They lie beside OVS's database. The daemon's state directory won't do: root must not act on what the daemon can write.
"""

import fcntl
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import quote

from pydantic import ValidationError

from mcastd.attach.backup import Backup, restore
from mcastd.attach.machine import AttachError


class Records:
    """Owns one bridge's files. Whoever changes them, or the bridge, holds the lock."""

    def __init__(self, bridge: str) -> None:
        home = os.environ.get("OVS_DBDIR") or os.environ.get("OVS_RUNDIR") or "/var/lib/openvswitch"
        stem = quote(bridge, safe="")
        self._directory = Path(home, "mcastd-adopt").absolute()
        self._marker = self._directory / f"{stem}.unconfirmed"
        self.bridge = bridge
        self.backup = self._directory / f"{stem}.json"
        self.log = self._directory / f"{stem}.log"

    @contextmanager
    def locked(self) -> Iterator[int]:
        """Wait until no other `adopt` is at work on this machine. Gives the descriptor that holds the lock."""
        self._directory.mkdir(mode=0o700, parents=True, exist_ok=True)
        descriptor = os.open(self._directory, os.O_RDONLY | os.O_DIRECTORY)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX)
            yield descriptor
        finally:
            os.close(descriptor)

    def marker(self) -> str | None:
        """Return what the marker says, or None if nothing waits to be confirmed."""
        try:
            return self._marker.read_text(errors="replace")
        except FileNotFoundError:
            return None

    def mark(self, text: str) -> None:
        _write(self._marker, text)

    def save(self, backup: Backup) -> None:
        _write(self.backup, backup.model_dump_json(indent=1) + "\n")

    def confirm(self) -> None:
        """Keep the bridge as it is. Its backup stays."""
        self._marker.unlink()

    def revert(self) -> None:
        """Put the bridge back as its backup has it, and then delete that."""
        try:
            backup = Backup.model_validate_json(self.backup.read_bytes())
        except ValidationError:
            raise AttachError(f"{self.backup} is damaged, or a newer mcastd wrote it") from None
        restore(backup)
        self._marker.unlink(missing_ok=True)
        self.backup.unlink()


def _write(path: Path, text: str) -> None:
    """Replace a file whole."""
    draft = path.with_name(f"{path.name}.draft")
    with draft.open("w", encoding="utf-8") as file:
        file.write(text)
        file.flush()
        os.fsync(file.fileno())
    draft.replace(path)

"""The state directory: `discovery.key`, the 64 hex digits that sign probes, and `state.json`.

A file that can't be used is renamed, and never changed or deleted.
"""

import asyncio
import errno
import fcntl
import os
import re
import secrets
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import structlog

from mcastd.controller import stored
from mcastd.controller.stored import Stored

_log = structlog.get_logger()


class StoreError(Exception):
    """A change could not be stored, and so was not made."""


@contextmanager
def locked(directory: Path) -> Iterator[None]:
    """Keep other daemons out of `directory`. The lock is on the directory itself, and ends with the process."""
    directory.mkdir(mode=0o700, parents=True, exist_ok=True)
    descriptor = os.open(directory, os.O_RDONLY | os.O_DIRECTORY)
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise OSError("another daemon is using it") from None
        yield
    finally:
        os.close(descriptor)


class StateFile:
    """The store of a daemon that is in no cluster. It owns `state.json`, which is only ever replaced whole."""

    def __init__(self, directory: Path) -> None:
        self._path = directory / "state.json"

    def load(self) -> Stored:
        """The stored state, which is empty if the file is missing or can't be understood."""
        for draft in self._path.parent.glob(f".{self._path.name}.*"):  # of a run that was killed while it wrote
            draft.unlink()
        try:
            with self._path.open("rb") as file:
                return stored.decode(file.read(stored.MAX_BYTES + 1))
        except FileNotFoundError:
            return Stored()
        except stored.UnreadableError as error:
            aside = _keep_aside(self._path, "unread")
            _log.warning("starting without the stored joins and drains", reason=str(error), kept_as=str(aside))
            return Stored()

    async def save(self, state: Stored) -> None:
        """Write `state` to disk, off the event loop. Raises StoreError if that fails."""
        try:
            await asyncio.to_thread(lambda: _write_atomically(self._path, stored.encode(state)))
        except OSError as error:
            raise StoreError(f"cannot write {self._path}: {error.strerror}") from None


def discovery_key(directory: Path) -> bytes:
    """Read the key, or make one. A damaged file is kept aside: a new key costs nothing but the probes in flight."""
    directory.mkdir(mode=0o700, parents=True, exist_ok=True)
    path = directory / "discovery.key"
    if path.exists():
        with path.open("rb") as file:
            if found := re.fullmatch(rb"(?:\xef\xbb\xbf)?\s*([0-9a-fA-F]{64})\s*", file.read(1024)):
                return bytes.fromhex(found[1].decode())
        aside = _keep_aside(path, "damaged")
        _log.warning("the discovery key is not 64 hex digits; making a new one", kept_as=str(aside))
    key = secrets.token_bytes(32)
    try:
        _write_atomically(path, key.hex().encode() + b"\n")
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT):
            raise
        _log.warning("the discovery key is not stored", reason=error.strerror)
    return key


def _keep_aside(path: Path, why: str) -> Path:
    return path.rename(path.with_name(f"{path.name}.{why}-{secrets.token_hex(4)}"))


def _write_atomically(path: Path, data: bytes) -> None:
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    descriptor, draft = tempfile.mkstemp(dir=path.parent, prefix=f".{path.name}.")
    try:
        with open(descriptor, "wb") as file:
            file.write(data)
            file.flush()
            os.fsync(descriptor)
        os.replace(draft, path)
    except OSError:
        os.unlink(draft)
        raise
    directory = os.open(path.parent, os.O_RDONLY)
    with suppress(OSError):  # the rename has been made, whether or not this file system can sync it
        os.fsync(directory)
    os.close(directory)

"""The state directory: `state.json`, `inventory.json`, `bridges.json`, and `discovery.key`, which signs probes.

A file that can't be used is renamed, and never changed or deleted.
"""

import asyncio
import errno
import fcntl
import os
import re
import secrets
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypeVar

import structlog

from mcastd.controller import stored
from mcastd.controller.stored import Stored
from mcastd.daemon import bridges_format, inventory_format
from mcastd.fabric.inventory import Inventory
from mcastd.model.database import BridgeRow
from mcastd.model.ports import SwitchId

T = TypeVar("T")

WITHOUT_INVENTORY = "starting without the stored switches and links"

_log = structlog.get_logger()


class StoreError(Exception):
    """Something could not be stored."""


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
        """Return the stored state, which is empty if the file is missing or can't be understood."""
        return _load(self._path, stored.decode, Stored(), "starting without the stored joins and drains")

    async def save(self, state: Stored) -> None:
        """Write `state` to disk, off the event loop. Raises StoreError if that fails."""
        await _save(self._path, lambda: stored.encode(state))


class InventoryFile:
    """The inventory of a daemon that is in no cluster. It owns `inventory.json`, which is only ever replaced whole."""

    def __init__(self, directory: Path) -> None:
        self._path = directory / "inventory.json"

    def load(self) -> Inventory:
        """Return the stored inventory, or an empty one. No fault of the file or the disk keeps mcastd from starting."""
        return _load_if_possible(self._path, inventory_format.decode, Inventory(), WITHOUT_INVENTORY)

    async def save(self, inventory: Inventory) -> None:
        """Write `inventory` to disk, off the event loop. Raises StoreError if that fails."""
        await _save(self._path, lambda: inventory_format.encode(inventory))


class BridgesFile:
    """The databases' rows as this daemon last knew them. It owns `bridges.json`, which is only ever replaced whole."""

    def __init__(self, directory: Path) -> None:
        self._path = directory / "bridges.json"
        self._encoded: dict[SwitchId, tuple[BridgeRow, str]] = {}  # so that only a changed bridge is encoded again

    def load(self) -> list[BridgeRow]:
        """Return the stored bridges, or none. No fault of the file or the disk keeps mcastd from starting."""
        return _load_if_possible(self._path, bridges_format.decode, [], "starting without the databases' stored rows")

    def remove(self) -> None:
        with suppress(OSError):
            self._path.unlink()

    async def save(self, bridges: list[BridgeRow]) -> None:
        """Write `bridges` to disk, off the event loop. Raises StoreError if that fails. Calls must not overlap."""
        await _save(self._path, lambda: self._encode(bridges))

    def _encode(self, bridges: list[BridgeRow]) -> bytes:
        encoded = {}
        for bridge in sorted(bridges, key=lambda bridge: bridge.switch):
            last, text = self._encoded.get(bridge.switch, (None, ""))
            if bridge != last:
                text = bridges_format.encode_bridge(bridge)
            encoded[bridge.switch] = bridge, text
        self._encoded = encoded
        return bridges_format.encode(text for _, text in encoded.values())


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


def _load(path: Path, decode: Callable[[bytes], T], empty: T, warning: str) -> T:
    """Read a file, or return `empty` if there is none. One that can't be understood is kept aside, with `warning`."""
    for draft in path.parent.glob(f".{path.name}.*"):  # of a run that was killed while it wrote
        with suppress(OSError):
            draft.unlink()
    try:
        with path.open("rb") as file:
            return decode(file.read(stored.MAX_BYTES + 1))
    except FileNotFoundError:
        return empty
    except stored.UnreadableError as error:
        aside = _keep_aside(path, "unread")
        _log.warning(warning, reason=str(error), kept_as=str(aside))
        return empty


def _load_if_possible(path: Path, decode: Callable[[bytes], T], empty: T, warning: str) -> T:
    """Like `_load`, but a fault of the disk also costs only the warning."""
    try:
        return _load(path, decode, empty, warning)
    except OSError as error:
        aside = None
        with suppress(OSError):
            aside = str(_keep_aside(path, "unread"))
        _log.warning(warning, reason=f"cannot use {path}: {error.strerror}", kept_as=aside)
        return empty


async def _save(path: Path, encode: Callable[[], bytes]) -> None:
    """Encode and write a file in a thread. Raises StoreError if that fails, or if it could not be read again."""
    data = await asyncio.to_thread(encode)
    if len(data) > stored.MAX_BYTES:
        raise StoreError(f"{path} would be larger than {stored.MAX_BYTES >> 20} MiB")
    try:
        await asyncio.to_thread(_write_atomically, path, data)
    except OSError as error:
        raise StoreError(f"cannot write {path}: {error.strerror}") from None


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

"""The state directory. It holds the key that signs discovery probes, as 64 hex digits in `discovery.key`."""

import os
import re
import secrets
import tempfile
from pathlib import Path

import structlog

_log = structlog.get_logger()


def discovery_key(directory: Path) -> bytes:
    """Read the key, or make one. A damaged file is kept aside: a new key costs nothing but the probes in flight."""
    directory.mkdir(mode=0o700, parents=True, exist_ok=True)
    path = directory / "discovery.key"
    if path.exists():
        with path.open("rb") as file:
            if found := re.fullmatch(rb"(?:\xef\xbb\xbf)?\s*([0-9a-fA-F]{64})\s*", file.read(1024)):
                return bytes.fromhex(found[1].decode())
        aside = path.rename(path.with_name(f"{path.name}.damaged-{secrets.token_hex(4)}"))
        _log.warning("the discovery key is not 64 hex digits; making a new one", kept_as=str(aside))
    key = secrets.token_bytes(32)
    _write_atomically(path, key.hex().encode() + b"\n")
    return key


def _write_atomically(path: Path, data: bytes) -> None:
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

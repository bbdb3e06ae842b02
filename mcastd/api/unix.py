"""The unix socket's file, which is for its owner and group."""

import os
import socket
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path


@contextmanager
def bind_unix(path: Path) -> Iterator[socket.socket]:
    """Take over a socket that a dead daemon left behind, but never a live one's, nor any other file."""
    path.parent.mkdir(parents=True, exist_ok=True)
    if path.is_socket():
        with socket.socket(socket.AF_UNIX) as probe, suppress(BlockingIOError):
            probe.setblocking(False)
            try:
                probe.connect(str(path))
            except ConnectionRefusedError:
                path.unlink()
            else:
                raise OSError("another daemon is listening there")
    elif path.exists():
        raise OSError("the path exists, and is not a socket")
    with socket.socket(socket.AF_UNIX) as listener:
        os.fchmod(listener.fileno(), 0o600)  # Linux makes the file with this mode, whatever the umask or a default ACL
        listener.bind(str(path))
        try:
            path.chmod(0o660)
            listener.listen()
            yield listener
        finally:
            path.unlink(missing_ok=True)

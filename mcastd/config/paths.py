"""Default locations: the system's for root, and the user's own for anyone else."""

import os
from pathlib import Path

SYSTEM_CONFIG = Path("/etc/mcastd/mcastd.toml")
SYSTEM_SOCKET = Path("/run/mcastd/api.sock")
SYSTEM_STATE = Path("/var/lib/mcastd")


def default_socket() -> Path:
    """Where the daemon makes its API socket, unless the config says otherwise."""
    if directory := _from_systemd("RUNTIME_DIRECTORY"):
        return directory / SYSTEM_SOCKET.name
    if os.geteuid() == 0:
        return SYSTEM_SOCKET
    runtime = os.environ.get("XDG_RUNTIME_DIR")
    return (Path(runtime, "mcastd") if runtime else default_state()) / SYSTEM_SOCKET.name


def default_state() -> Path:
    """The state directory, unless the config names another."""
    if directory := _from_systemd("STATE_DIRECTORY"):
        return directory
    if os.geteuid() == 0:
        return SYSTEM_STATE
    return Path(os.environ.get("XDG_STATE_HOME") or os.path.expanduser("~/.local/state"), "mcastd")


def find_socket() -> Path:
    """Where a client looks: for the user's own daemon first, and then for the system's."""
    own = default_socket()
    return SYSTEM_SOCKET if not os.path.exists(own) and os.path.exists(SYSTEM_SOCKET.parent) else own


def _from_systemd(variable: str) -> Path | None:
    """The directory that systemd names in `variable`, if it is mcastd's.

    The unit runs unprivileged, yet owns the system's directories. Another unit's are not ours to use.
    """
    directory = Path(os.environ.get(variable, ""))
    return directory if directory.name == "mcastd" else None

"""What is said about the connections to databases. However often one fails, that costs one warning."""

from dataclasses import dataclass
from math import inf

import structlog

_STEADY = 10.0  # once a connection has worked for this long, its next failure is news
_RECENT = 30.0  # for this long a failure is listed. Either side tries again much sooner
_MAX_PEERS = 8192

_log = structlog.get_logger()


@dataclass(slots=True)
class _Peer:
    fault: str | None = None
    failed_at: float = -inf
    has_logged_fault: bool = False
    has_logged_rows: bool = False


class DatabaseLog:
    """Owns what has been logged of each peer, and its last fault. A peer is a target, or the address of a caller."""

    def __init__(self) -> None:
        self._peers: dict[str, _Peer] = {}
        self._last_failed = _Peer()

    def on_monitoring(self, name: str, missing_columns: list[str]) -> None:
        """Note that a database has sent its first rows."""
        peer = self._peer(name)
        peer.fault = None
        if not peer.has_logged_rows:
            peer.has_logged_rows = True
            _log.info("database connected", peer=name)
            if missing_columns:
                _log.warning("database lacks some columns; taking them as empty", peer=name, columns=missing_columns)

    def on_failed(self, name: str, reason: str, worked_for: float, now: float) -> None:
        """Note that a connection could not be made, or has ended after it had `worked_for` some seconds."""
        peer = self._peer(name)
        if worked_for > _STEADY:
            peer.has_logged_fault = False
            peer.has_logged_rows = False
        peer.fault = reason
        peer.failed_at = now
        self._last_failed = peer
        if not peer.has_logged_fault:
            peer.has_logged_fault = True
            hint = "the VLANs and bonds of a switch that it has never described are not obeyed; see mcastctl doctor"
            _log.warning("cannot read a database; keeping what is known", peer=name, reason=reason, hint=hint)

    def has_fault(self, now: float) -> bool:
        """Return whether the peer that failed last is still failing."""
        peer = self._last_failed
        return peer.fault is not None and now < peer.failed_at + _RECENT

    def faults(self, now: float) -> dict[str, str]:
        """Return why each peer that is failing can't be read."""
        return {name: peer.fault for name, peer in self._peers.items() if peer.fault and now < peer.failed_at + _RECENT}

    def _peer(self, name: str) -> _Peer:
        if name not in self._peers and len(self._peers) >= _MAX_PEERS:
            del self._peers[next(iter(self._peers))]
        return self._peers.setdefault(name, _Peer())

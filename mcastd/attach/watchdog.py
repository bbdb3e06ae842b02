"""The process that puts a bridge back unless its attachment is confirmed in time.

It has a session of its own and no terminal, so it outlives the operator's login. It starts before anything is changed.
"""

import os
import secrets
import signal
import sys
import time
import traceback
from datetime import UTC, datetime

from mcastd.attach.machine import AttachError
from mcastd.attach.records import Records

_POLL = 0.1
_TRIES = 60  # a second apart, since OVS may be restarting


class Watchdog:
    """Owns a bridge's marker. That names this watchdog, so that an earlier one can't undo a later attachment."""

    def __init__(self, records: Records, seconds: float) -> None:
        self._records = records
        self._seconds = seconds
        token = secrets.token_hex(8)
        self._attaching = f"{token} attaching\n"
        self._attached = f"{token} attached\n"

    def start(self, lock: int) -> None:
        """Mark the bridge, and return once the process is on its own. `lock` is the caller's lock on the records."""
        self._records.mark(self._attaching)
        log = os.open(self._records.log, os.O_WRONLY | os.O_CREAT | os.O_APPEND, 0o600)
        reading, writing = os.pipe()
        if os.fork() == 0:
            try:
                os.close(lock)
                _detach(log)
                os.write(writing, b".")
                self._watch()
            except Exception:
                traceback.print_exc()
            finally:
                os._exit(0)
        os.close(log)
        os.close(writing)
        with open(reading, "rb", buffering=0) as pipe:
            if not pipe.read(1):
                raise AttachError(f"the process that would put the bridge back did not start; see {self._records.log}")

    def on_attached(self) -> None:
        """Let the time for confirming run, from when the lock is released."""
        self._records.mark(self._attached)

    def _watch(self) -> None:
        """Wait for the time to end. An `adopt` that dies half way, or a SIGTERM, ends it at once."""
        with self._records.locked():
            deadline = time.monotonic() + self._seconds
        while self._records.marker() == self._attached and time.monotonic() < deadline:
            if signal.sigtimedwait({signal.SIGTERM}, _POLL):
                break
        for _ in range(_TRIES):
            try:
                self._revert_if_unconfirmed()
                return
            except AttachError as error:
                _note(f"cannot put {self._records.bridge} back: {error}")
                time.sleep(1)

    def _revert_if_unconfirmed(self) -> None:
        if self._records.marker() is None:
            return
        with self._records.locked():
            if self._records.marker() in (self._attaching, self._attached):
                self._records.revert()
                _note(f"{self._records.bridge} was not confirmed, and has been put back")


def _detach(log: int) -> None:
    """Leave the login's session and terminal. Hold SIGTERM, which logind may send at a logout, for `_watch`."""
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGTERM})
    os.setsid()
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(log, 1)
    os.dup2(log, 2)


def _note(text: str) -> None:
    print(datetime.now(UTC).isoformat(timespec="seconds"), text, file=sys.stderr, flush=True)

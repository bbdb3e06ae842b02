"""What the controller has to say, kept until its writes to the switches have gone out."""

from collections import Counter
from typing import Any

import structlog

from mcastd.daemon.events import Events

_BURST = 10
_WINDOW = 10.0

_log = structlog.get_logger()


class Journal:
    def __init__(self) -> None:
        self.ignored: Counter[str] = Counter()  # packets, by reason
        self.events = Events()
        self._lines: list[tuple[str, str, dict[str, Any]]] = []
        self._windows: dict[str, tuple[float, int]] = {}  # for each event: when its window began, and its count

    def info(self, event: str, **fields: object) -> None:
        self._lines.append(("info", event, fields))

    def warn(self, event: str, now: float, level: str = "warning", **fields: object) -> None:
        """Outsiders can cause these at will, so each event is logged at most ten times in ten seconds.

        The next line that gets through says how many were left out.
        """
        began, count = self._windows.get(event, (now, 0))
        if now - began >= _WINDOW:
            if count > _BURST:
                fields["suppressed"] = count - _BURST
            began, count = now, 0
        self._windows[event] = began, count + 1
        if count < _BURST:
            self._lines.append((level, event, fields))

    def flush(self) -> None:
        lines, self._lines = self._lines, []
        for level, event, fields in lines:
            getattr(_log, level)(event, **fields)

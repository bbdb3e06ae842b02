"""Logs go to stderr: readable on a terminal, and JSON lines otherwise. In the journal, each has its priority.

A thread formats and writes them, so that a reader that has stopped can't stall the event loop.
"""

import logging
import os
import queue
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime

import structlog
from structlog.typing import EventDict, Processor

from mcastd.daemon.systemd import priority_prefix
from mcastd.model.printable import printable

_BACKLOG = 10_000
_STDERR = 2


def _for_terminal() -> Processor:
    """A renderer that escapes control characters.

    Structlog prints a string as it stands, and anything else by its repr, which escapes.
    """
    render = structlog.dev.ConsoleRenderer(colors="NO_COLOR" not in os.environ, sort_keys=False)

    def escape(key: str, text: str) -> str:
        if key == "exception":  # indented, so that no line of it can pass for a log line
            return "\n".join(f"  {printable(part)}" for part in text.split("\n"))
        return printable(text)

    def render_escaped(logger: object, level: str, line: EventDict) -> str:
        escaped = {key: escape(key, value) if isinstance(value, str) else value for key, value in line.items()}
        return render(logger, level, escaped)

    return render_escaped


class _Writer:
    """The last of structlog's processors. It owns the queue of lines, and the thread that writes them.

    Logging never blocks: when the queue is full, lines are dropped, and the next that fits says how many.
    """

    def __init__(self) -> None:
        self._queue: queue.Queue[EventDict | None] = queue.Queue(_BACKLOG)
        self._dropped = 0
        self._render: Processor = _for_terminal() if sys.stderr.isatty() else structlog.processors.JSONRenderer()
        self._thread = threading.Thread(target=self._run, name="logs", daemon=True)
        self._thread.start()

    def __call__(self, logger: object, level: str, line: EventDict) -> EventDict:
        line = {"timestamp": time.time(), "level": level, **line}
        if self._dropped:
            line["lines_dropped"] = self._dropped
        try:
            self._queue.put_nowait(line)
            self._dropped = 0
        except queue.Full:
            self._dropped += 1
        raise structlog.DropEvent

    def close(self) -> None:
        """Wait up to a second for the queued lines to be written."""
        with suppress(queue.Full):
            self._queue.put_nowait(None)
        self._thread.join(timeout=1)

    def _run(self) -> None:
        while (line := self._queue.get()) is not None:
            when = datetime.fromtimestamp(line["timestamp"], UTC)
            line["timestamp"] = when.isoformat(timespec="milliseconds").replace("+00:00", "Z")
            prefix = priority_prefix(line["level"])
            text = f"{prefix}{self._render(None, '', line)!s}\n".encode(errors="backslashreplace")
            with suppress(OSError):
                while text:
                    written = os.write(_STDERR, text)
                    text = text[written:]


class _LibraryLogs(logging.Handler):
    """Passes what libraries log through `logging` on to structlog."""

    def emit(self, record: logging.LogRecord) -> None:
        structlog.get_logger().error(record.getMessage(), library=record.name, exc_info=record.exc_info)


@contextmanager
def logging_to_stderr() -> Iterator[None]:
    """Send the daemon's logs and its libraries' to stderr, and flush them at the end."""
    writer = _Writer()
    structlog.configure(processors=[structlog.processors.format_exc_info, writer], cache_logger_on_first_use=True)
    logging.basicConfig(level=logging.WARNING, handlers=[_LibraryLogs()], force=True)
    try:
        yield
    finally:
        writer.close()

"""Reads the commands out of a page of the manual, types them into a shell, and checks what they print.

In a `console` block, a line that starts with `$ ` is a command, and the lines after it are all that it prints. There,
`...` stands for any lines, or for any text within a line. Each line of an `sh` block is a command that must succeed,
whatever it prints. A command goes on after a `\\`, and to the end of its here-document.
"""

import os
import re
import select
import signal
import subprocess
import time
from collections import deque
from contextlib import contextmanager, suppress
from pathlib import Path
from textwrap import dedent
from typing import NamedTuple

ROOT = Path(__file__).resolve().parents[2]
FENCED = re.compile(r"^ *```(\w*)\n(.*?)^ *```$", re.MULTILINE | re.DOTALL)
_NUMBER = r"(?<![\d.])(?:[1-9][\d,]*(?:\.\d+)?|0\.\d*[1-9]\d*)"  # any but zero, so that "0 lost" must be just that
# What differs from run to run. Each match is blanked out, on the page and in the output.
VARYING = (
    r"\d{4}-\d\d-\d\d[ T][\d:.]+",
    r"(?<![:\w])\d\d:\d\d:\d\d(?![:\w])",  # a time of day, but not the end of a MAC address
    r"0e:6d:63(:\w\w){3}",
    r"(?<=http://127\.0\.0\.1:)\d+",
    r"[\d.]+ ms\b",
    _NUMBER + r" [kMG]?b/s",
    _NUMBER + r"(?= +(received|lost|duplicates|packets a second|entries))",
    r"(?<=  )" + _NUMBER + r"(?=  +#)",  # a column of packets a second, before a rate that is blanked out already
)
# Commands that change nothing. One of these is repeated until the fabric has caught up with the page.
_LOOKS = re.compile(
    r"(sleep \d+; )?(on \w+ receive|tail|mcastctl (status|alarms|switches|links|ports|hosts|members|channels|streams"
    r"|viewers|risks|events|why|verify|whatif|doctor))\b[^&;]*"
)
_END = re.compile(rb"<<end (\d+)>>\n")


class Step(NamedTuple):
    command: str
    output: str | None  # None if the page doesn't show it


def blocks(page, kind):
    """Return the text of each block of this kind, such as "toml"."""
    return [dedent(text) for found, text in FENCED.findall(Path(page).read_text()) if found == kind]


def steps(page):
    """Return every command of a page, in order."""
    found = []
    for kind, text in FENCED.findall(Path(page).read_text()):
        if kind in ("console", "sh"):
            found += steps_of_block(dedent(text), kind)
    return found


def steps_of_block(text, kind="console"):
    lines = deque(text.splitlines())
    found = []
    while lines:
        line = lines.popleft()
        if kind == "sh":
            if line.strip() and not line.startswith("#"):
                found.append(Step(_whole_command(line, lines), None))
        elif line.startswith("$ "):
            found.append(Step(_whole_command(line[2:], lines), ""))
        else:
            assert found, f"a console block must start with a command, and not with: {line}"
            found[-1] = Step(found[-1].command, f"{found[-1].output}{line}\n")
    return found


def _whole_command(first_line, lines):
    command = [first_line]
    while command[-1].endswith("\\"):
        command.append(lines.popleft())
    if here_document := re.search(r"<<\s*'?(\w+)", command[-1]):
        while command[-1] != here_document[1]:
            command.append(lines.popleft())
    return "\n".join(command)


def shows(shown, printed, varying=()):
    """Return whether `printed` is what the page has `shown`, apart from spacing and what varies."""

    def plain_lines(text):
        for pattern in (*varying, *VARYING):
            text = re.sub(pattern, "#", text)
        return [" ".join(line.split()) for line in text.splitlines() if line.strip()]

    def pattern_of(line):
        return r"(.*\n)*" if line == "..." else ".*".join(map(re.escape, line.split("..."))) + r"\n"

    pattern = "".join(map(pattern_of, plain_lines(shown)))
    return bool(re.fullmatch(pattern, "".join(f"{line}\n" for line in plain_lines(printed))))


class Shell:
    """A bash that is typed into. If a command opens another shell, the later commands go to that one."""

    def __init__(self, process):
        self._process = process
        self._unread = b""

    def run(self, command, timeout=90):
        """Return a command's exit status, and all that it printed."""
        self._process.stdin.write(f'{command}\necho "<<end $?>>"\n'.encode())
        deadline = time.monotonic() + timeout
        while not (end := _END.search(self._unread)):
            is_ready = select.select([self._process.stdout], [], [], max(0, deadline - time.monotonic()))[0]
            data = self._process.stdout.read(65536) if is_ready else b""
            assert data, f"`{command}` did not finish. It printed:\n{self._unread.decode()}"
            self._unread += data
        printed = self._unread[: end.start()].decode()
        self._unread = self._unread[end.end() :]
        return int(end[1]), printed

    def check(self, step, varying=(), patience=40):
        """Run a step, and return what it printed. It may fail only if the page shows what it then prints."""
        deadline = time.monotonic() + patience
        while True:
            status, printed = self.run(step.command)
            is_as_shown = step.output is None or shows(step.output, printed, varying)
            if is_as_shown and (status == 0 or (step.output or "").strip(".\n")):
                return printed
            may_repeat = _LOOKS.fullmatch(step.command) and time.monotonic() < deadline
            assert may_repeat, f"$ {step.command}\n{printed}(exit status {status}), but the page has:\n{step.output}"
            time.sleep(0.3)


@contextmanager
def open_shell(directory, prefix=(), variables=None):
    """Start bash in `directory`, after the words of `prefix`, such as a namespace's `enter`. Its jobs end with it."""
    with subprocess.Popen(
        [*prefix, "bash", "--norc"],
        cwd=directory,
        env={**os.environ, **(variables or {})},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        bufsize=0,
        start_new_session=True,
    ) as process:
        try:
            yield Shell(process)
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)

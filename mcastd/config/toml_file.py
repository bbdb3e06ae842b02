"""Reading a TOML file that a person wrote, and naming the line of each problem in it."""

import re
import tomllib
import unicodedata
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, Self, TypeVar

from pydantic import BaseModel, ValidationError

from mcastd.config.key_lines import KeyLines
from mcastd.config.validation_errors import explain
from mcastd.media.text import EncodingError, decode_text
from mcastd.model.printable import printable

M = TypeVar("M", bound=BaseModel)

MAX_PROBLEMS = 50  # that are shown
_MAX_BYTES = 4 * 1024 * 1024
_LEADING_KEY = re.compile(r"[a-z_]+(?:\.[a-z0-9_]+|\[[0-9]+\])+(?=: )")  # as in "api.socket: cannot listen"
_ENTRY_KEY = re.compile(r"\b[a-z_.]{1,40}\[[0-9]+\](?:\.[a-z0-9_]+|\[[0-9]+\])*")  # as in "the same as switch[0].dpid"
_UNQUOTED_VALUE = re.compile(r"""=[ \t\[]*[\w/][^"']*$""")


class ConfigError(Exception):
    """A file can't be used. The message has a line for each problem, with the file, the line and the key."""

    def __init__(self, path: Path, problems: Sequence[str]) -> None:
        super().__init__("\n".join(printable(f"{path}: {_name_invisible(_shorten(each))}") for each in problems))


class TomlFile:
    """The text of a file. Its lines are only worked out when a problem needs them."""

    def __init__(self, path: Path, text: str) -> None:
        self.path = path
        self._text = re.sub(r"\r\n?", "\n", text)

    @classmethod
    def read(cls, path: Path) -> Self:
        """Raises ConfigError if the file can't be read as text."""
        try:
            with path.open("rb") as file:
                data = file.read(_MAX_BYTES + 1)
            if len(data) > _MAX_BYTES:
                raise ConfigError(path, [f"larger than the limit of {_MAX_BYTES >> 20} MiB"])
            return cls(path, decode_text(data))
        except OSError as error:
            raise ConfigError(path, [f"cannot be read: {error.strerror}"]) from None
        except EncodingError as error:
            raise ConfigError(path, [str(error)]) from None

    def validate(self, model: type[M], context: dict[str, Any] | None = None) -> M:
        """Return the file's keys as a model. Raises ConfigError if they don't fit it, or if the file is not TOML."""
        try:
            return model.model_validate(self._parse(), context=context)
        except ValidationError as error:
            shown = error.errors()[:MAX_PROBLEMS]
            problems = [self.with_line(details["loc"], explain(details, model)) for details in shown]
            raise ConfigError(self.path, problems + _more(error.error_count())) from None

    def error(self, problems: Sequence[str], *, may_be_more: bool = False) -> ConfigError:
        """Return the error for some messages that name keys of this file, with the lines of those keys added."""
        shown = list(map(self._with_lines_of_keys, problems[:MAX_PROBLEMS]))
        return ConfigError(self.path, shown + _more(len(problems), may_be_more))

    def with_line(self, location: Sequence[str | int], message: str) -> str:
        """Put the line of a key before a message, if the file has the key or its table."""
        line = self._lines.line_of(location)
        return f"line {line}: {message}" if line else message

    @cached_property
    def _lines(self) -> KeyLines:
        return KeyLines(self._text)

    def _with_lines_of_keys(self, message: str) -> str:
        """Start a message with the line of the first key that it names, and end it with those of other entries."""
        keys = _ENTRY_KEY.findall(message)
        if leading := _LEADING_KEY.match(message):
            keys.insert(0, leading[0])
        lines = {key: line for key in keys if (line := self._lines.line_of(_location(key)))}
        if not lines:
            return message
        first = next(iter(lines.values()))
        others = "".join(f" ({key} is on line {line})" for key, line in lines.items() if line != first)
        return f"line {first}: {message}{others}"

    def _parse(self) -> dict[str, Any]:
        try:
            return tomllib.loads(self._text)
        except RecursionError:
            problem = "not valid TOML: values are nested too deeply"
        except ValueError as error:
            problem = self._explain_syntax(str(error))
        raise ConfigError(self.path, [problem])

    def _explain_syntax(self, error: str) -> str:
        """Add the faulty line to tomllib's message. Quoting the line shows characters that an editor hides."""
        problem = f"not valid TOML: {error}"
        if "at end of document" in error:
            last = self._text.rstrip().count("\n") + 1
            return f"line {last}: {problem}; the file ends in the middle of a key or a value"
        place = re.search(r"at line (\d+)", error)
        if place is None:
            return problem
        number = int(place[1])
        line = self._text.split("\n")[number - 1]
        if "token" not in line.lower():
            problem += f": {line}"
        return f"line {number}: {problem}{_syntax_advice(error, line[:200])}"


def _syntax_advice(error: str, line: str) -> str:
    """Return the end of a message, which says how to mend a common slip, or else nothing."""
    if error.startswith(("Cannot overwrite", "Cannot declare", "Duplicate")):
        return "; an earlier line has this key or table too"
    if line.startswith("```"):
        return "; delete this line, which only marks a block of code in Markdown"
    if re.search("[\u2018\u2019\u201c-\u201e]", line):
        return '; write straight quotes, like "this"'
    if re.search(r"=\s*(True|TRUE|False|FALSE)\b", line):
        return "; write true or false in lower case"
    if re.search(r"=\s*\d+,\d+\s*(#|$)", line):
        return "; write a number with no comma, and with a point before its decimals"
    if re.search(r"=\s*\[[\d\s,]*\d\s+\d[\d\s,]*]", line):
        return "; put commas between the items"
    if error.startswith(("Invalid value", "Expected newline", "Unclosed")) and _UNQUOTED_VALUE.search(line):
        return "; all values but plain numbers, true and false need quotes"
    return ""


def _location(key: str) -> list[str | int]:
    """Split a key such as "port[2].vlans" into its parts."""
    return [int(part) if part.isdecimal() else part for part in re.findall(r"\w+", key)]


def _more(count: int, may_be_more: bool = False) -> list[str]:
    """Return the last line of an error that has too many problems to show, or else no line."""
    if count <= MAX_PROBLEMS:
        return []
    return [f"and {'at least ' if may_be_more else ''}{count - MAX_PROBLEMS} more problems"]


def _shorten(text: str) -> str:
    return text if len(text) <= 350 else f"{text[:175]} ... {text[-165:]}"


def _name_invisible(text: str) -> str:
    """Say what the first invisible character in a message is, since the message can only show its code."""
    for character in text:
        if not character.isprintable() and (name := unicodedata.name(character, "")):
            return f"{text} ({character} is a {name.lower()})"
    return text

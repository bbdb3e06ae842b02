"""Answers that take a while, written without sockets.

A procedure is a generator. It yields the seconds that it wants to wait, or 0 just to let other work go first, and
returns its answer.
"""

from collections.abc import Callable, Generator
from typing import TypeAlias, TypeVar

T = TypeVar("T")
Procedure: TypeAlias = Generator[float, None, T]

_POLL = 0.01


def until(condition: Callable[[], object], seconds: float) -> Procedure[bool]:
    for _ in range(round(seconds / _POLL)):
        if condition():
            return True
        yield _POLL
    return bool(condition())

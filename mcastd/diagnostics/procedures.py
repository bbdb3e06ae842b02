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


def in_steps(work: Generator[None, None, T]) -> Procedure[T]:
    """Carry out a long computation, and let other work go first wherever it yields."""
    while True:
        try:
            next(work)
        except StopIteration as done:
            answer: T = done.value
            return answer
        yield 0

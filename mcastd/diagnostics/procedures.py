"""Answers that take a while, written without sockets.

A procedure is a generator. It yields the seconds that it wants to wait, or 0 just to let other work go first, and
returns its answer.
"""

from collections.abc import Callable, Generator
from typing import TypeAlias, TypeVar

from mcastd.model.deadlines import Deadlines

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


def together(procedures: list[Procedure[T]], clock: Callable[[], float]) -> Procedure[list[T]]:
    """Carry out several procedures side by side, and return their answers in the same order."""
    answers: dict[int, T] = {}
    timers: Deadlines[int] = Deadlines()
    for index in range(len(procedures)):
        timers.set(index, clock())
    while (due := timers.next()) is not None:
        yield max(0, due - clock())
        index = timers.take()
        try:
            wait = next(procedures[index])
            timers.set(index, clock() + wait)
        except StopIteration as done:
            answers[index] = done.value
    return [answers[index] for index in range(len(procedures))]

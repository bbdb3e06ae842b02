"""Numbers for JSON, which has no infinity. Null stands for what is unknown, or has no limit."""

from math import inf


def bits(rate: float | None) -> int | None:
    return None if rate is None or rate == inf else round(rate)


def milliseconds(seconds: float | None) -> float | None:
    return None if seconds is None or seconds == inf else round(1000 * seconds, 3)

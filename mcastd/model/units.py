"""Quantities as people write them."""

import re

_DURATION = re.compile(r"([0-9]+(?:\.[0-9]*)?|\.[0-9]+)\s*([^\s0-9.]*)\s*")
_SECONDS = {"us": 1e-6, "µs": 1e-6, "ms": 1e-3, "s": 1.0, "sec": 1.0, "m": 60.0, "min": 60.0, "h": 3600.0}


def parse_share(text: str) -> float:
    """The fraction in a percentage such as "1%" or "0.5 %"."""
    number = re.fullmatch(r"\s*([0-9]+(?:\.[0-9]*)?|\.[0-9]+)\s*%\s*", text)
    if number is None or float(number[1]) > 100:
        raise ValueError(f'"{text}" is not a percentage from 0% to 100%; write it like "1%"')
    return float(number[1]) / 100


def parse_duration(text: str) -> float:
    """Seconds in a duration such as "25ms", "1.5 s" or "2m5s"."""
    text = text.strip()
    seconds, position = 0.0, 0
    while True:
        part = _DURATION.match(text, position)
        if part and not part[2]:
            raise ValueError(f'"{text}" has no unit; write it like "{part[1]}s"')
        if not part or part[2] not in _SECONDS:
            raise ValueError(f'"{text}" is not a duration; write it like "250ms", "1.5s" or "2min"')
        seconds += float(part[1]) * _SECONDS[part[2]]
        position = part.end()
        if position == len(text):
            return seconds

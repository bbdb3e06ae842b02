"""Quantities as people write them."""

import re
from decimal import Decimal

MIN_RATE = 1000  # bits a second: the bounds of a bandwidth or a capacity
MAX_RATE = 100 * 10**12

_NUMBER = r"(?P<number>[0-9]+(?:\.[0-9]*|,[0-9]+)?|\.[0-9]+)"
_DURATION = re.compile(rf"{_NUMBER}\s*(?P<unit>[^\s0-9.,]*)\s*")
_RATE = re.compile(rf"\s*{_NUMBER}\s*(?P<multiple>[kmgt]?)\s*(?P<unit>\S*)\s*", re.IGNORECASE)
_SHARE = re.compile(rf"\s*{_NUMBER}\s*%\s*")
_MULTIPLES = {"": 1, "k": 10**3, "M": 10**6, "G": 10**9, "T": 10**12}
_BITS_A_SECOND = re.compile(r"(b|bits?)(/s(ec)?|ps)?")
_SECONDS = {
    **dict.fromkeys(["us", "\u00b5s", "\u03bcs", "usec", "microsecond", "microseconds"], 1e-6),
    **dict.fromkeys(["ms", "msec", "millisecond", "milliseconds"], 1e-3),
    **dict.fromkeys(["s", "sec", "secs", "second", "seconds"], 1.0),
    **dict.fromkeys(["m", "min", "mins", "minute", "minutes"], 60.0),
    **dict.fromkeys(["h", "hr", "hrs", "hour", "hours"], 3600.0),
    **dict.fromkeys(["d", "day", "days"], 86400.0),
}


def parse_share(text: str) -> float:
    """The fraction in a percentage such as "1%" or "0.5 %"."""
    found = _SHARE.fullmatch(text)
    if found is None or _number(found) > 100:
        raise ValueError(f'"{text}" is not a percentage from 0% to 100%; write it like "1%"')
    return _number(found) / 100


def parse_rate(text: str) -> int:
    """Bits a second in a rate such as "2Mbps", "4M", "1.5 Gb/s" or "800 kbit/s"."""
    found = _RATE.fullmatch(text) if len(text) < 100 else None
    if found and not (found["multiple"] or found["unit"]):
        raise ValueError(f'"{text}" has no unit; {_unit_advice(_number(found))}')
    if found and (found["unit"] in ("B", "Bps", "B/s", "B/sec") or found["unit"].lower().startswith("byte")):
        raise ValueError(f'"{text}" reads as bytes; give bits a second, like "2Mbps"')
    if not found or not _BITS_A_SECOND.fullmatch(found["unit"].lower() or "bps"):
        raise ValueError(f'"{text}" is not a rate; write it like "800kbps", "2Mbps" or "1.5 Gb/s"')
    size = next(size for name, size in _MULTIPLES.items() if name.lower() == found["multiple"].lower())
    return round(_number(found) * size)


def _number(found: re.Match[str]) -> float:
    """Return the number in a quantity. A comma is a decimal point, unless it could also set off thousands."""
    number = found["number"]
    if re.fullmatch(r"[1-9][0-9]{0,2},[0-9]{3}", number):
        meanings = f"{number.replace(',', '')} or {number.replace(',', '.')}"
        raise ValueError(f'the comma in "{found.string}" has two meanings; write {meanings}, whichever is meant')
    return float(number.replace(",", "."))


def _unit_advice(number: float) -> str:
    """Say how to write a rate that lacks its unit. Other tools count in bits, kilobits or megabits a second."""
    if number < 1000:
        return f'write it like "{number:g}Mbps"'
    if number < 100_000:
        return f'write it like "{number:g}kbps" or "{number:g}Mbps", whichever is meant'
    return f'if it is in bits a second, write it like "{exact_rate(round(number))}"'


def format_rate(bits: float) -> str:
    """Bits a second as text, to three digits, such as "1.5 Gb/s"."""
    # 0.9995 of a multiple rounds to 1 at three digits.
    reached = [name for name, size in _MULTIPLES.items() if bits >= 0.9995 * size]
    name = reached[-1] if reached else ""
    rounded = float(f"{bits / _MULTIPLES[name]:.3g}")
    return f"{rounded:g} {name}b/s"


def exact_rate(bits: int) -> str:
    """Bits a second as text that `parse_rate` reads back exactly, such as "2.736Mbps"."""
    name = [name for name, size in _MULTIPLES.items() if bits >= size or not name][-1]
    return f"{Decimal(bits) / _MULTIPLES[name]:f}{name}bps"


def parse_duration(text: str) -> float:
    """Seconds in a duration such as "25ms", "1.5 s" or "2m5s"."""
    text = text.strip()
    seconds = 0.0
    position = 0
    while True:
        part = _DURATION.match(text, position)
        if part and not part["unit"]:
            raise ValueError(f'"{text}" has no unit; write it like "{part["number"]}s"')
        if not part or part["unit"] == "M" or part["unit"].lower() not in _SECONDS:  # M may be meant as months
            raise ValueError(f'"{text}" is not a duration; write it like "250ms", "1.5s" or "2min"')
        seconds += _number(part) * _SECONDS[part["unit"].lower()]
        position = part.end()
        if position == len(text):
            return seconds

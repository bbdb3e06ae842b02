"""Quantities as people write them."""

import re

_DURATION = re.compile(r"([0-9]+(?:\.[0-9]*)?|\.[0-9]+)\s*([^\s0-9.]*)\s*")
_RATE = re.compile(r"\s*([0-9]+(?:\.[0-9]*)?|\.[0-9]+)\s*([kmgt]?)\s*(\S*)\s*", re.IGNORECASE)
_MULTIPLES = {"": 1, "k": 10**3, "M": 10**6, "G": 10**9, "T": 10**12}
_SECONDS = {"us": 1e-6, "µs": 1e-6, "ms": 1e-3, "s": 1.0, "sec": 1.0, "m": 60.0, "min": 60.0, "h": 3600.0}


def parse_share(text: str) -> float:
    """The fraction in a percentage such as "1%" or "0.5 %"."""
    number = re.fullmatch(r"\s*([0-9]+(?:\.[0-9]*)?|\.[0-9]+)\s*%\s*", text)
    if number is None or float(number[1]) > 100:
        raise ValueError(f'"{text}" is not a percentage from 0% to 100%; write it like "1%"')
    return float(number[1]) / 100


def parse_rate(text: str) -> int:
    """Bits a second in a rate such as "2Mbps", "1.5 Gb/s" or "800 kbit/s"."""
    found = _RATE.fullmatch(text) if len(text) < 100 else None
    if found and not found[3]:
        raise ValueError(f'"{text}" has no unit; write it like "{found[1]}{found[2] or "M"}bps"')
    if found and found[3] in ("B", "Bps", "B/s"):
        raise ValueError(f'"{text}" reads as bytes; give bits a second, like "2Mbps"')
    if not found or not re.fullmatch(r"bps|b/s(ec)?|bits?(/s(ec)?|ps)?", found[3].lower()):
        raise ValueError(f'"{text}" is not a rate; write it like "800kbps", "2Mbps" or "1.5 Gb/s"')
    return round(float(found[1]) * next(size for name, size in _MULTIPLES.items() if name.lower() == found[2].lower()))


def format_rate(bits: float) -> str:
    name, size = next((item for item in reversed(_MULTIPLES.items()) if bits >= 0.9995 * item[1]), ("", 1))
    return f"{float(f'{bits / size:.3g}'):g} {name}b/s"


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

"""What the tables and trees are made of."""

from collections.abc import Iterable, Sequence
from datetime import datetime
from typing import Any

from rich.cells import cell_len
from rich.console import Console
from rich.segment import Segment, Segments
from rich.style import Style
from rich.table import Table
from rich.text import Text

from mcastd.model.words import on_vlan, some

_COLOURS = {
    "up": "green",
    "yes": "green",
    "connected": "green",
    "disconnected": "red",
    "forwarding": "green",
    "down": "red",
    "no": "red",
    "partial": "red",
    "refused": "red",
    "displaced": "red",
    "missing": "red",
    "altered": "red",
    "overloaded": "red",
    "unread": "yellow",
    "drained": "yellow",
    "idle": "dim",
    "full": "yellow",
    "cut off": "red",
    "cut-off": "red",
    "needs the daemon": "yellow",
    "served": "green",
    "failover": "yellow",
    "table-full": "yellow",
    "link-too-small": "red",
    "critical": "red",
    "warning": "yellow",
    "lossy": "red",
    "avoided": "yellow",
    "alarm-raised": "red",
    "alarm-cleared": "green",
}
UNLIMITED = 100_000


def state(word: str) -> Text:
    return Text(word, _COLOURS.get(word, ""))


def print_table(console: Console, headings: list[str], rows: Iterable[Iterable[object]], header: bool = True) -> None:
    table = Table(box=None, pad_edge=False, show_header=header)
    for heading in headings:
        table.add_column(heading, overflow="fold")
    for row in rows:
        table.add_row(*(cell if isinstance(cell, Text) else Text("-" if cell is None else str(cell)) for cell in row))
    console.print(table)


def print_table_with(
    console: Console, headings: list[str], rows: Iterable[Iterable[object]], heading: str, column: list[str | None]
) -> None:
    """Print a table with one more column, unless that is empty."""
    if any(column):
        headings = [*headings, heading]
        rows = [(*row, cell) for row, cell in zip(rows, column, strict=True)]
    print_table(console, headings, rows)


def print_long_table(console: Console, headings: list[str], rows: Iterable[Sequence[object]]) -> None:
    """Print one line for each row, and never fold it. `print_table` would take many seconds over 10,000 rows."""
    lines = [headings, *(["-" if cell is None else str(cell) for cell in row] for row in rows)]
    widths = [max(map(cell_len, column)) for column in zip(*lines, strict=True)]
    segments = []
    for line in lines:
        padded = [cell + " " * (width - cell_len(cell) + 2) for cell, width in zip(line[:-1], widths, strict=False)]
        for cell, text in zip(line, [*padded, line[-1]], strict=True):
            style = "bold" if line is headings else _COLOURS.get(cell)
            segments.append(Segment(text, Style.parse(style) if style else None))
        segments.append(Segment.line())
    console.print(Segments(segments), crop=False)


def source_filter(host: Any) -> str | None:
    """Describe a host's source filter, unless it takes every source."""
    if not host["sources"]:
        return None
    return f"{'only' if host['mode'] == 'include' else 'not'} from {some(host['sources'], ', ')}"


def clock(seconds: float) -> str:
    minutes, second = divmod(int(seconds), 60)
    return f"{minutes // 60:02}:{minutes % 60:02}:{second:02}"


def local_time(time: str | None) -> str | None:
    """Return a time of the API in the local time zone."""
    return time and datetime.fromisoformat(time).astimezone().strftime("%Y-%m-%d %H:%M:%S")


def time_left(row: Any) -> str | None:
    """Return the time that is left, or None for a PIM neighbour or join that lasts for ever."""
    return None if row["expires_s"] is None else clock(row["expires_s"])


def rates(both: list[int | None]) -> str | None:
    """Return a link's rate in each direction, in Mb/s, or None if it has none."""
    if not any(both):
        return None
    return " / ".join("-" if bits is None else f"{bits / 1e6:.{0 if bits >= 1e8 else 2}f}" for bits in both)


def stream_name(stream: Any) -> str:
    return with_name(stream, f"{stream['source']} > {stream['group']}{on_vlan(stream['vlan'])}")


def with_name(row: Any, addresses: str) -> str:
    """Put the name of a row's channel, if it has one, before its addresses."""
    return f'"{row["name"]}" ({addresses})' if row.get("name") else addresses


def with_names(
    headings: list[str], cells: Iterable[Sequence[object]], rows: Sequence[Any]
) -> tuple[list[str], list[Sequence[object]]]:
    """Put a column of channels' names before a table, if any of its rows has one."""
    if not any(row.get("name") for row in rows):
        return headings, list(cells)
    return ["Channel", *headings], [(row.get("name"), *line) for row, line in zip(rows, cells, strict=True)]


def link_name(link: Any) -> str:
    return "{a}:{a_port} - {b}:{b_port}".format_map(link)


def describe_detour(detour: Any) -> str:
    return f"the detour {' > '.join(detour['switches'])}"


def describe_paths(path: Any) -> Text:
    """Describe one receiver's red and blue paths."""
    where = path["red"] if path["red"] == path["blue"] else f"{path['red']} and {path['blue']}"
    delays = [f"{role} {ms:g} ms" for role, ms in zip(("red", "blue"), path["delay_ms"], strict=True) if ms is not None]
    faults = [f"both use {some([risk['name'] for risk in path['shared']], ', ')}"] if path["shared"] else []
    if path["skewed"]:
        faults.append("further apart than max_skew")
    verdict = "protected" if path["protected"] else f"unprotected: {'; '.join(faults) or 'only one colour arrives'}"
    return Text("  ".join([where, *delays, verdict]), "green" if path["protected"] else "yellow")


def say(console: Console, sentence: str, style: str = "") -> None:
    console.print(Text(sentence, style), soft_wrap=True)


def count(number: int, one: str, many: str = "") -> str:
    return f"1 {one}" if number == 1 else f"{number or 'no'} {many or one + 's'}"

"""Answers as pieces of text. No piece takes long to make, and an empty one is only a chance for the loop to run."""

import json
from collections.abc import Iterable, Iterator
from typing import Any

_LONG = 64  # items in a list


def json_pieces(value: Iterable[Any]) -> Iterator[str]:
    """Yield the JSON of a dict, or of rows. A None among the rows is a pause."""
    if isinstance(value, dict):
        yield from _object(value)
        return
    yield "["
    comma = ""
    for row in value:
        yield "" if row is None else comma
        if row is not None:
            yield from _object(row)
            comma = ", "
    yield "]"


def event_pieces(rows: Iterable[dict[str, Any] | None]) -> Iterator[str]:
    """Yield rows as server-sent events."""
    for row in rows:
        yield "" if row is None else f"id: {row['id']}\ndata: "
        if row is not None:
            yield from _object(row)
            yield "\n\n"


def _object(row: dict[str, Any]) -> Iterator[str]:
    """Yield one row's JSON in pieces. One row can be long too: a failover names every stream that it moved."""
    if not any(type(value) is list and len(value) > _LONG for value in row.values()):
        yield json.dumps(row)
        return
    for index, (key, value) in enumerate(row.items()):
        yield f"{', ' if index else '{'}{json.dumps(key)}: "
        if type(value) is list and value:
            for start in range(0, len(value), _LONG):
                yield (", " if start else "[") + json.dumps(value[start : start + _LONG])[1:-1]
            yield "]"
        else:
            yield json.dumps(value)
    yield "}"

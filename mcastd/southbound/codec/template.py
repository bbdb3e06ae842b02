"""A structure that pyof packed once, with holes for the fields that vary."""

import struct
from collections.abc import Iterator
from typing import Any

from pyof.foundation.base import GenericStruct

_INTEGERS = {1: "B", 2: "H", 4: "I", 8: "Q"}


class Template:
    def __init__(self, prototype: Any, *holes: str, size: int | None = None) -> None:
        """`holes` names integer fields in wire order. `size` keeps only the first bytes, up to a variable part."""
        packed = prototype.pack()[:size]
        fields = {name: (offset, width) for name, offset, width in _layout(prototype, 0)}
        layout, end = "!", 0
        self._values: list[bytes | int] = []
        for hole in holes:
            offset, width = fields[hole]
            layout += f"{offset - end}s{_INTEGERS[width]}"
            self._values += [packed[end:offset], 0]
            end = offset + width
        self._values.append(packed[end:])
        self._pack = struct.Struct(f"{layout}{len(packed) - end}s").pack
        self.size = len(packed)

    def fill(self, *values: int) -> bytes:
        self._values[1::2] = values
        return self._pack(*self._values)


def _layout(structure: Any, offset: int) -> Iterator[tuple[str, int, int]]:
    for name, field in structure.get_class_attributes():
        value = getattr(structure, name)
        width = field.get_size(value)
        if name == "header" and isinstance(value, GenericStruct):
            yield from _layout(value, offset)
        yield name, offset, width
        offset += width

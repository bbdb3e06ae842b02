"""GML: nested lists of keys and values."""

import html
import re
from collections.abc import Iterator
from typing import Any

from mcastd.sim.draft import Draft
from mcastd.sim.errors import InputError
from mcastd.sim.formats.tokens import Token, tokenize

_TOKEN = re.compile(r'(?P<skip>\s+|#[^\n]*)|"(?P<string>[^"]*)"|(?P<open>\[)|(?P<close>\])|(?P<word>[^\s\[\]"]+)')
_MAX_DEPTH = 20


def read(text: str) -> Draft:
    draft = Draft()
    _read_list(tokenize(text, _TOKEN), (), draft)
    return draft


def _read_list(tokens: Iterator[Token], path: tuple[str, ...], draft: Draft) -> dict[str, Any]:
    """Returns the list's plain values. Nodes and edges go into `draft` as they end."""
    values: dict[str, Any] = {}
    while (key := next(tokens)).kind != ("close" if path else "end"):
        if key.kind != "word":
            raise InputError(f"line {key.line}: expected a key or a closing bracket, and found {key.text:.40}")
        name, value = key.text.lower(), next(tokens)
        if value.kind in ("word", "string"):
            values[name] = html.unescape(value.text)
        elif value.kind == "open" and len(path) < _MAX_DEPTH:
            _take((*path, name), _read_list(tokens, (*path, name), draft), key.line, draft)
        else:
            raise InputError(f'line {key.line}: "{key.text:.40}" has no value, or is nested too deeply')
    return values


def _take(path: tuple[str, ...], values: dict[str, Any], line: int, draft: Draft) -> None:
    try:
        if path == ("graph",):
            draft.directed = values.get("directed") == "1"
        elif path == ("graph", "edge"):
            draft.add_link(values.pop("source"), values.pop("target"), values, line)
        elif path == ("graph", "node"):
            if values["id"] in draft.nodes:
                raise InputError(f'line {line}: a second node has the id "{values["id"]}"')
            draft.add_node(values["id"], values)
    except KeyError as missing:
        raise InputError(f"line {line}: this {path[-1]} has no {missing.args[0]}") from None

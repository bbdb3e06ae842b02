"""Graphviz's DOT: nodes, chains of edges, subgraphs and default attributes."""

import itertools
import re
from unicodedata import normalize

from mcastd.sim.draft import Draft, DraftLink
from mcastd.sim.errors import InputError
from mcastd.sim.formats.tokens import tokenize

_TOKEN = re.compile(
    r"(?P<skip>\s+|//[^\n]*|#[^\n]*|/\*.*?\*/)"
    r'|"(?P<string>(?:[^"\\]|\\.)*+)"'
    r"|<(?P<html>(?:[^<>]|<[^<>]*>)*+)>"
    r"|(?P<mark>--|->|[{}\[\];,=:+])"
    r"|(?P<word>-?[\d.]+[eE][-+]?\d+\b|-?[\w.]+)",
    re.DOTALL,
)
_MAX_DEPTH = 50


def read(text: str) -> Draft:
    return _Parser(text).graph()


class _Parser:
    def __init__(self, text: str) -> None:
        self._tokens = tokenize(normalize("NFC", text), _TOKEN)  # a node need not be declared
        self._token = next(self._tokens)
        self._draft = Draft()

    def graph(self) -> Draft:
        strict = self._accept("strict")
        self._draft.directed = self._accept("digraph")
        if not self._draft.directed:
            self._expect("graph")
        self._block({}, 0)
        if strict:  # an edge that is named again is the same edge
            pair = tuple if self._draft.directed else frozenset
            merged: dict[object, DraftLink] = {}
            for link in self._draft.links:
                earlier = merged.get(pair(link[:2]), link)
                merged[pair(link[:2])] = link._replace(attributes={**earlier.attributes, **link.attributes})
            self._draft.links = list(merged.values())
        return self._draft

    def _block(self, edge_defaults: dict[str, str], depth: int) -> list[str]:
        """An optional name, and statements in braces. Returns the nodes that they mention."""
        if depth > _MAX_DEPTH:
            raise InputError(f"line {self._token.line}: subgraphs are nested too deeply")
        if self._token.kind != "mark":
            self._name()
        self._expect("{")
        nodes: list[str] = []
        while not self._accept("}"):
            if self._accept("edge"):
                edge_defaults = edge_defaults | self._attributes()
            elif self._accept("node") or self._accept("graph"):
                self._attributes()
            elif not self._accept(";"):
                nodes += self._statement(edge_defaults, depth)
        return list(dict.fromkeys(nodes))

    def _statement(self, edge_defaults: dict[str, str], depth: int) -> list[str]:
        line, chain = self._token.line, [self._operand(edge_defaults, depth)]
        if self._accept("="):  # an attribute of the graph
            self._name()
            return []
        while self._accept("--") or self._accept("->"):
            chain.append(self._operand(edge_defaults, depth))
        attributes, nodes = self._attributes(), [node for operand in chain for node in operand]
        for node in nodes:
            self._draft.add_node(node, attributes if len(chain) == 1 else {})
        for tails, heads in itertools.pairwise(chain):
            for a in tails:
                for b in heads:
                    self._draft.add_link(a, b, edge_defaults | attributes, line)
        return nodes

    def _operand(self, edge_defaults: dict[str, str], depth: int) -> list[str]:
        if self._accept("subgraph") or self._token[:2] == ("mark", "{"):
            return self._block(edge_defaults, depth + 1)
        names: list[str] = []
        while not names or self._accept(","):
            names.append(self._name())
            while self._accept(":"):  # a port, which only matters for drawing
                self._name()
        return names

    def _attributes(self) -> dict[str, str]:
        attributes = {}
        while self._accept("["):
            while not self._accept("]"):
                if not (self._accept(",") or self._accept(";")):
                    key = self._name()
                    attributes[key] = self._name() if self._accept("=") else "true"
        return attributes

    def _name(self) -> str:
        kind, text, line = self._token
        if kind in ("mark", "end"):
            raise InputError(f"line {line}: expected a name, and found {text}")
        self._token = next(self._tokens)
        while kind == "string" and self._accept("+"):
            if self._token.kind != "string":
                raise InputError(f"line {line}: expected a quoted string after +")
            text, self._token = text + self._token.text, next(self._tokens)
        return text.replace('\\"', '"').replace("\\\n", "")

    def _accept(self, text: str) -> bool:
        found = self._token.kind in ("mark", "word") and self._token.text.lower() == text
        if found:
            self._token = next(self._tokens)
        return found

    def _expect(self, text: str) -> None:
        if not self._accept(text):
            raise InputError(f"line {self._token.line}: expected {text}, and found {self._token.text:.40}")

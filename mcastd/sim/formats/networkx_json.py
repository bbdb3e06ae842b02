"""The JSON that networkx writes: `node_link_data`, which `mcastctl export --json` also prints, and `adjacency_data`."""

import json
from typing import Any

from mcastd.sim.draft import Draft
from mcastd.sim.errors import InputError

_EXPECTED = 'expected "nodes" and "edges", as networkx\'s node_link_data writes them'


def read(text: str) -> Draft:
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"not valid JSON: {error}") from None
    if not isinstance(document, dict) or "nodes" not in document:
        raise InputError(_EXPECTED)
    draft = Draft(directed=document.get("directed") is True)
    for number, node in enumerate(_objects(document["nodes"], "nodes")):
        name = _name(node.get("id", number))  # without ids, edges give their ends' places in the list
        if name in draft.nodes:
            raise InputError(f'a second node has the id "{name}"')
        draft.add_node(name, node)
    if "adjacency" in document:
        _read_adjacency(document["adjacency"], draft)
    else:
        _read_edges(document, draft)
    return draft


def _read_edges(document: dict[str, Any], draft: Draft) -> None:
    key = "edges" if "edges" in document else "links"  # networkx wrote "links" until version 3.6
    if key not in document:
        raise InputError(_EXPECTED)
    for number, edge in enumerate(_objects(document[key], key)):
        source = _take_name(edge, "source", f"{key}[{number}]")
        target = _take_name(edge, "target", f"{key}[{number}]")
        draft.add_link(source, target, edge)


def _read_adjacency(lists: object, draft: Draft) -> None:
    """Add the links of each node's list of neighbours. Those lists hold each link once for each direction."""
    if not isinstance(lists, list) or len(lists) != len(draft.nodes):
        raise InputError('"adjacency" must hold one list for each node')
    draft.directed = True
    for number, (name, neighbours) in enumerate(zip(draft.nodes, lists, strict=True)):
        for neighbour in _objects(neighbours, f"adjacency[{number}]"):
            draft.add_link(name, _take_name(neighbour, "id", f"adjacency[{number}]"), neighbour)


def _objects(value: object, place: str) -> list[dict[str, Any]]:
    if not isinstance(value, list) or not all(isinstance(item, dict) for item in value):
        raise InputError(f'"{place}" must be a list of objects')
    return value


def _take_name(edge: dict[str, Any], key: str, place: str) -> str:
    if edge.get(key) is None:
        raise InputError(f'{place} has no "{key}"')
    return _name(edge.pop(key))


def _name(value: object) -> str:
    """Return a node's id as text. A tuple, such as a node of a grid, has become a list in JSON."""
    return str(tuple(value) if isinstance(value, list) else value)

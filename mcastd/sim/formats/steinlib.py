"""SteinLib's .stp: a graph with its terminals."""

from mcastd.sim.draft import Draft
from mcastd.sim.errors import InputError


def read(text: str) -> Draft:
    draft, section = Draft(), ""
    promised: dict[str, int] = {}
    root = None
    for line, content in enumerate(text.split("\n"), start=1):
        try:
            match section, content.partition("#")[0].lower().split():
                case _, ["section", name, *_]:
                    section = name
                case _, ["end"]:
                    section = ""
                case "graph", ["nodes", count]:
                    for number in range(1, int(count) + 1):
                        draft.add_node(str(number))
                case "graph" | "terminals", ["edges" | "arcs" | "terminals" as what, count]:
                    promised["terminals" if what == "terminals" else "links"] = int(count)
                case "graph", ["e" | "a" as kind, a, b, weight]:
                    draft.directed |= kind == "a"
                    draft.add_link(a, b, {"weight": weight}, line)
                case "terminals", ["t" | "root" as kind, node]:
                    if node not in draft.nodes:
                        raise InputError(f"line {line}: the terminal {node:.40} is not a node")
                    if kind == "t":
                        draft.terminals.append(node)
                    else:
                        root = node
                case "coordinates", ["dd", node, x, y] if node in draft.nodes:
                    draft.add_node(node, {"x": x, "y": y})
                case "graph" | "terminals", [_, *_]:
                    raise ValueError
        except InputError:
            raise
        except ValueError:
            raise InputError(f"line {line}: cannot read {content.strip()[:40]!r}") from None
    found = {"links": len(draft.links), "terminals": len(draft.terminals)}
    for part, expected in promised.items():
        if found[part] != expected:
            raise InputError(f"it announces {expected} {part}, but lists {found[part]}")
    draft.terminals[:0] = [root] if root else []
    return draft

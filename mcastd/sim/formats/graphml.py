"""GraphML."""

from xml.etree import ElementTree

from mcastd.sim.draft import Draft
from mcastd.sim.errors import InputError


def read(text: str) -> Draft:
    if "<!ENTITY" in text:
        raise InputError("it declares XML entities, which are not accepted")
    try:
        document = ElementTree.fromstring(text.lstrip())
    except ElementTree.ParseError as error:
        raise InputError(f"not valid XML: {error}") from None
    keys = document.findall("{*}key")
    names = {key.get("id"): key.get("attr.name") or key.get("id", "") for key in keys}
    defaults = {
        kind: {names[k.get("id")]: k.findtext("{*}default") for k in keys if k.get("for", "all") in (kind, "all")}
        for kind in ("node", "edge")
    }

    def attributes(element: ElementTree.Element, kind: str) -> dict[str, str | None]:
        own = {names.get(data.get("key"), data.get("key", "")): data.text for data in element.findall("{*}data")}
        return {key: value.strip() for key, value in (defaults[kind] | own).items() if value and value.strip()}

    graph = document.find("{*}graph")
    if graph is None:
        raise InputError("it has no <graph> element")
    draft = Draft(directed=graph.get("edgedefault") == "directed")
    for node in graph.iterfind(".//{*}node"):
        if (name := _required(node, "id")) in draft.nodes:
            raise InputError(f'a second node has the id "{name}"')
        drawn = node.findtext("{*}data//{*}NodeLabel", "").strip()  # as yEd saves a label
        draft.add_node(name, {"label": drawn, **attributes(node, "node")})
    for edge in graph.iterfind(".//{*}edge"):
        draft.add_link(_required(edge, "source"), _required(edge, "target"), attributes(edge, "edge"))
    return draft


def _required(element: ElementTree.Element, name: str) -> str:
    if name not in element.attrib:
        raise InputError(f"<{element.tag.rpartition('}')[2]}> with {element.attrib!s:.80} has no {name}")
    return element.attrib[name]

"""From a draft to a network: one weight for each link, and a note for each assumption."""

import re
from collections import Counter
from collections.abc import Hashable
from math import isnan

from mcastd.sim import places as geography
from mcastd.sim.draft import Draft, DraftLink
from mcastd.sim.errors import InputError
from mcastd.sim.network import Network

DISTANCE, HOPS = "distance", "hops"
RISKS = "risks"
PLANE = "plane"
WEIGHT_NAMES = ("weight", "cost", "metric")
DELAY_NAMES = ("delay", "latency")
CAPACITY_NAMES = ("capacity", "bandwidth")
LOAD_NAMES = ("load",)
_MAX_WEIGHT = 1e15
_MAY_BE_THOUSANDS = re.compile(r"[1-9]\d{0,2},\d{3}")


def build(draft: Draft, weight: str | None = None) -> Network:
    """`weight` is an attribute's name, "distance" or "hops". None takes the first of those that the draft allows."""
    if not draft.nodes:
        raise InputError("it holds no nodes")
    for link in draft.links:
        for end in (link.a, link.b):
            if end not in draft.nodes:
                raise InputError(f'{link} names the unknown node "{end}"')
    number = {name: index for index, name in enumerate(draft.nodes)}
    links, notes = [link for link in draft.links if link.a != link.b], list(draft.notes)
    if loops := len(draft.links) - len(links):
        notes.append(f"self-loops left out: {loops}")

    places, geographic = geography.known_places(draft)
    unplaced = len(draft.nodes) - len(places)
    geography.fill_in(places, draft)
    attributes = {key for link in links for key in link.attributes}
    if weight is None:
        fallback = DISTANCE if 2 * unplaced <= len(draft.nodes) else HOPS
        weight = next((name for name in WEIGHT_NAMES if name in attributes), fallback)
    weight = weight.lower()

    if weight in attributes:
        values = [number_of(link, weight) for link in links]
        check_points(links, weight)
        missing = [link for link in links if weight not in link.attributes]
        notes.append(f'weights are the attribute "{weight}"')
        notes += [f"links that lack it weigh 1: {len(missing)}, such as {missing[0]}"] if missing else []
    elif weight == DISTANCE and places:
        values = [geography.distance(places[k.a], places[k.b], geographic) if k.a in places else 1 for k in links]
        notes.append("weights are " + ("great-circle kilometres, at least 1" if geographic else "straight distances"))
        notes += [f"nodes without coordinates, put amid their neighbours: {unplaced}"] if unplaced else []
    elif weight == HOPS:
        values = [1] * len(links)
        notes.append(
            "every link weighs 1" + (f"; links have {', '.join(sorted(attributes)[:12])}" if attributes else "")
        )
    elif weight == DISTANCE:
        raise InputError("no node has coordinates to take distances from")
    else:
        raise InputError(f'no link has "{weight}"; choose from {", ".join([*sorted(attributes)[:20], DISTANCE, HOPS])}')

    weighted = [(number[link.a], number[link.b], value) for link, value in zip(links, values, strict=True)]
    origins = [(link, link) for link in links]
    if draft.directed:
        weighted, origins = _merge_directions(weighted, links, notes)
    if parallel := len(weighted) - len({(min(a, b), max(a, b)) for a, b, _ in weighted}):
        notes.append(f"parallel links: {parallel}; a tree takes the cheapest")
    labels = {number[name]: str(label) for name, node in draft.nodes.items() if (label := _label(node))}
    located = {number[name]: place for name, place in places.items()}
    network = Network(list(draft.nodes), weighted, labels, located, [number[t] for t in draft.terminals], notes)
    network.risks = {i: sorted(names) for i, (a, b) in enumerate(origins) if (names := _risks(a) | _risks(b))}
    network.origins, network.geographic, network.units = origins, geographic, draft.units
    network.weight = weight if weight in attributes else None
    network.hosts = {number[name] for name, node in draft.nodes.items() if node.get("type") == "host"}
    network.planes = {number[name]: str(node[PLANE]) for name, node in draft.nodes.items() if PLANE in node}
    _note_components(network)
    return network


def _risks(link: DraftLink) -> set[str]:
    value = link.attributes.get(RISKS, ())
    names = value if isinstance(value, list | tuple | set | frozenset) else re.split("[,;]", str(value))
    return {str(name).strip() for name in names} - {""}


def _label(node: dict[str, Hashable]) -> Hashable:
    return node.get("label", node.get("name"))


def number_of(link: DraftLink, key: str) -> float:
    raw = link.attributes.get(key, 1)
    try:
        value = float(_plain(raw, link) if isinstance(raw, str) else raw)
    except InputError:
        raise
    except (TypeError, ValueError, OverflowError):
        raise InputError(f'{link} has the {key} "{raw!s:.40}", which is not a number') from None
    if value < 0:
        raise InputError(f"{link} has the negative {key} {value:g}")
    if isnan(value):
        raise InputError(f"{link} has the {key} nan, which is not a number")
    if value > _MAX_WEIGHT:
        raise InputError(f"{link} has the {key} {value:g}; the most allowed is {_MAX_WEIGHT:g}")
    return int(value) if value.is_integer() else value


def check_points(links: list[DraftLink], key: str) -> None:
    """Refuse a value of `key` such as "1.200" if any number has a decimal comma, since it may be twelve hundred."""

    def texts(name: str) -> list[tuple[DraftLink, str]]:
        return [(link, raw.strip()) for link in links if isinstance(raw := link.attributes.get(name), str)]

    def has_decimal_comma(text: str) -> bool:
        return bool(re.fullmatch(r"[\d.]+,\d+", text)) and not _MAY_BE_THOUSANDS.fullmatch(text)

    numeric = {key, *WEIGHT_NAMES, *DELAY_NAMES, *CAPACITY_NAMES, *LOAD_NAMES}
    if any(has_decimal_comma(text) for name in numeric for _, text in texts(name)):
        for link, text in texts(key):
            if re.fullmatch(r"[1-9]\d{0,2}\.\d{3}", text):
                whole, decimal = text.replace(".", ""), text.replace(".", ",") + "0"
                raise InputError(f'{link}: "{text}" is ambiguous beside decimal commas; write {whole} or {decimal}')


def _plain(text: str, link: DraftLink) -> str:
    """Undo a spreadsheet's decimal comma and thousands separators. A lone point is a decimal point."""
    text = re.sub(r"(?<=\d)[\s'\u2019](?=\d{3}\b)", "", text.strip()).replace("\u2212", "-")
    if _MAY_BE_THOUSANDS.fullmatch(text):
        raise InputError(f'{link}: "{text}" is ambiguous; write {text.replace(",", "")} or {text.replace(",", ".")}')
    if re.fullmatch(r"-?[1-9]\d{0,2}(,\d{3})+(\.\d+)?", text):
        return text.replace(",", "")
    if re.fullmatch(r"-?(\d{1,3}(\.\d{3})+|\d+),\d+([eE][-+]?\d+)?|\d{1,3}(\.\d{3}){2,}", text):
        return text.replace(".", "").replace(",", ".")
    return text


def _merge_directions(
    arcs: list[tuple[int, int, float]], origins: list[DraftLink], notes: list[str]
) -> tuple[list[tuple[int, int, float]], list[tuple[DraftLink, DraftLink]]]:
    links: list[tuple[int, int, float]] = []
    merged: list[tuple[DraftLink, DraftLink]] = []
    unpaired: dict[tuple[int, int], list[int]] = {}
    counts: Counter[str] = Counter()
    for (a, b, weight), origin in sorted(zip(arcs, origins, strict=True), key=lambda pair: pair[0][2]):
        if unpaired.get((b, a)):
            index = unpaired[b, a].pop(0)
            other = links[index][2]
            merged[index] = merged[index][0], origin
            links[index] = b, a, weight if weight == other else (weight + other) / 2
            counts["links listed in both directions, and counted once"] += 1
            counts["links whose two directions differ, and that get the mean"] += weight != other
        else:
            unpaired.setdefault((a, b), []).append(len(links))
            links.append((a, b, weight))
            merged.append((origin, origin))
    counts["links listed in one direction, and used in both"] = sum(map(len, unpaired.values()))
    notes += [f"{what}: {count}" for what, count in counts.items() if count]
    return links, merged


def _note_components(network: Network) -> None:
    seen: set[int] = set()
    count = 0
    for node in range(len(network.names)):
        if node not in seen:
            seen |= network.reachable(node)
            count += 1
    if count > 1:
        network.notes.append(f"the network falls into {count} parts")

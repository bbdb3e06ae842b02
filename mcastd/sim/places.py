"""Where nodes are, and how far apart."""

from collections.abc import Hashable, Mapping
from math import asin, cos, dist, isfinite, radians, sin, sqrt
from typing import Any, TypeAlias

from mcastd.sim.draft import Draft

Place: TypeAlias = tuple[float, float]

FIBRE_DELAY = 5e-6  # seconds for each kilometre
_EARTH_RADIUS_KM = 6371.0
_GEOGRAPHIC = ("longitude", "latitude"), ("lon", "lat"), ("long", "lat"), ("lng", "lat")


def known_places(draft: Draft) -> tuple[dict[Hashable, Place], bool]:
    """The nodes that have coordinates, and whether those are on the globe."""
    for keys in (*_GEOGRAPHIC, ("x", "y")):
        if places := {name: place for name, node in draft.nodes.items() if (place := _read(node, keys))}:
            return places, keys in _GEOGRAPHIC
    return {}, False


def fill_in(places: dict[Hashable, Place], draft: Draft) -> None:
    """Put each node without coordinates at the mean of its neighbours, working outwards from those that have them."""
    near: dict[Hashable, list[Hashable]] = {name: [] for name in draft.nodes}
    for link in draft.links:
        near[link.a].append(link.b)
        near[link.b].append(link.a)
    wave = list(places)
    while wave:
        wave = list(dict.fromkeys(other for name in wave for other in near[name] if other not in places))
        around = [[places[other] for other in near[name] if other in places] for name in wave]
        for name, known in zip(wave, around, strict=True):
            places[name] = sum(x for x, _ in known) / len(known), sum(y for _, y in known) / len(known)


def distance(a: Place, b: Place, geographic: bool) -> float:
    """On the globe: whole kilometres along the great circle, and at least 1."""
    if not geographic:
        return dist(a, b)
    (lon_a, lat_a), (lon_b, lat_b) = map(radians, a), map(radians, b)
    haversine = sin((lat_b - lat_a) / 2) ** 2 + cos(lat_a) * cos(lat_b) * sin((lon_b - lon_a) / 2) ** 2
    return max(1, round(2 * _EARTH_RADIUS_KM * asin(sqrt(min(1, abs(haversine))))))


def _read(node: Mapping[str, Any], keys: tuple[str, str]) -> Place | None:
    try:
        x, y = (float(node[key]) for key in keys)
    except (KeyError, TypeError, ValueError, OverflowError):
        return None
    return (x, y) if isfinite(x) and isfinite(y) else None

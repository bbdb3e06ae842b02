"""Fixed planes: the switches and links that are set aside for red legs, and those for blue ones."""

from collections.abc import Iterable

PLANES = "red", "blue"  # in the order of the legs' colours
CROSS = "cross"  # a link between a red and a blue switch. It touches both planes, so no leg with a colour takes it


def plane_of_link(marks: Iterable[str | None]) -> str | None:
    """Return a link's plane, from what the config gives the link and its two switches."""
    planes = set(filter(None, marks))
    return CROSS if len(planes) > 1 else next(iter(planes), None)


def is_open_to(colour: int, plane: str | None) -> bool:
    """Return whether a leg of this colour may use a link or a switch that is in this plane, or in none."""
    return plane in (None, PLANES[colour])

"""Phrases that the daemon's messages and `mcastctl`'s share."""


def some(names: list[str], separator: str = ", ", most: int = 3) -> str:
    """The first few names, and how many more there are."""
    shown = names[:most]
    if len(names) > most:
        shown.append(f"and {len(names) - most} more")
    return separator.join(shown)


def on_vlan(vlan: int | None) -> str:
    """ " on VLAN 7", to end a phrase with, or nothing for untagged."""
    return "" if vlan is None else f" on VLAN {vlan}"

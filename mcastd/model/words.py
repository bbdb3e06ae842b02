"""Phrases that the daemon's messages and `mcastctl`'s share."""


def some(names: list[str], separator: str = ", ", most: int = 3) -> str:
    return separator.join(names[:most] + [f"and {len(names) - most} more"] * (len(names) > most))


def on_vlan(vlan: int | None) -> str:
    return "" if vlan is None else f" on VLAN {vlan}"

"""Phrases that both the daemon's messages and `mcastctl`'s tables use."""

_EXAMPLES = 3


def some(names: list[str], separator: str = ", ") -> str:
    return separator.join(names[:_EXAMPLES] + [f"and {len(names) - _EXAMPLES} more"] * (len(names) > _EXAMPLES))


def on_vlan(vlan: int | None) -> str:
    return "" if vlan is None else f" on VLAN {vlan}"

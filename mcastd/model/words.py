"""Phrases that the daemon's messages and `mcastctl`'s share."""

from mcastd.model.addresses import format_address
from mcastd.model.streams import Stream


def some(names: list[str], separator: str = ", ", most: int = 3) -> str:
    """The first few names, and how many more there are."""
    shown = names[:most]
    if len(names) > most:
        shown.append(f"and {len(names) - most} more")
    return separator.join(shown)


def did_you_mean(names: list[str]) -> str:
    """A question to end a message with, or nothing if there are no names to suggest."""
    quoted = " or ".join(f'"{name}"' for name in names[:3])
    return f"; did you mean {quoted}?" if names else ""


def name_vlan(vlan: int | None) -> str:
    """Return "VLAN 10", or "untagged traffic"."""
    return "untagged traffic" if vlan is None else f"VLAN {vlan}"


def on_vlan(vlan: int | None) -> str:
    """Return " on VLAN 7" to end a phrase with, or nothing for untagged traffic."""
    return "" if vlan is None else f" on VLAN {vlan}"


def name_stream(stream: Stream) -> str:
    return f"{format_address(stream.source)} > {format_address(stream.group)}{on_vlan(stream.vlan)}"


def percent(share: float) -> str:
    """A share to two figures, such as "4.1%"."""
    return f"{float(f'{100 * share:.2g}'):g}%"

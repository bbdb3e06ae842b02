"""The IDs of mcastd's groups. A group has no cookie, so its ID must say whose it is, and which ports it is for.

0x6d00PPPP  the trunk P, for streams that reserve no bandwidth
0x6d01PPPP  the trunk P, for streams that do
0x6ePPPQQQ  the next hop P for known unicast, and otherwise Q
"""

_TRUNK = 0x6D00_0000
_RESERVING = 0x0001_0000
_NEXT_HOP = 0x6E00_0000
_TRUNK_PORTS = 1 << 16
_HOP_PORTS = 1 << 12


def trunk_group(port: int, reserving: bool) -> int:
    return _TRUNK + (_RESERVING if reserving else 0) + port


def can_have_trunk_group(port: int) -> bool:
    return port < _TRUNK_PORTS


def next_hop_group(port: int, alternate: int) -> int | None:
    """Return the group for two next hops, unless a port's number is too high."""
    return _NEXT_HOP + port * _HOP_PORTS + alternate if max(port, alternate) < _HOP_PORTS else None


def is_trunk_group(group: int) -> bool:
    return _TRUNK <= group < _TRUNK + 2 * _RESERVING


def is_own(group: int) -> bool:
    return is_trunk_group(group) or _NEXT_HOP <= group < _NEXT_HOP + _HOP_PORTS * _HOP_PORTS


def ports_of(group: int) -> tuple[int, ...]:
    """Return the ports that a group stands for, with the one that it prefers first."""
    return (group % _TRUNK_PORTS,) if is_trunk_group(group) else divmod(group - _NEXT_HOP, _HOP_PORTS)

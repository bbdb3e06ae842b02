"""The pipeline's layout: what each table may match on, at which priorities, and where it may send a frame next.

Every entry carries the layout's version in its cookie. A release that changes the layout must raise it, and teach
`readback.py` to read both.
"""

from enum import IntEnum
from typing import NamedTuple

from mcastd.forwarding.entries import Entry, Flow, Match, Table

LAYOUT = 0


class Classify(IntEnum):
    """The priorities of the classify table."""

    BOUNCE = 800
    OWN_BORDER_PROBE = 720
    BORDER_PROBE = 710
    PROBE = 700
    LOSS_TEST = 650
    DETOUR = 620
    STRAY_DETOUR = 610
    TAGGED_ON_TRUNK = 600
    TAGGED_ELSEWHERE = 500
    REPORT = 400
    PIM = 350  # and the other signs of a router
    RARP = 340  # by which a virtual machine says where it now is
    FLOODED_AS_UNICAST = 310
    FLOODED = 300
    STREAM = 200
    REST_ON_TUNNEL = 9
    REST = 7  # leaves room above for an operator's own flows, and is unlikely to be one's priority


ON_LAG = 1  # is added to a priority, for the same frames when they come from a LAG

# The priorities of the other tables.
SPECIAL = 200  # frames that must not be treated like the rest
KNOWN = 100  # one stream, tag, host or VLAN
PORT_AND_VLAN = 2
PORT = 1
MISS = 0


class TableSchema(NamedTuple):
    fields: frozenset[str]
    priorities: frozenset[int]
    next_tables: frozenset[Table]


def _table(fields: str, priorities: list[int], next_tables: list[Table]) -> TableSchema:
    return TableSchema(frozenset(fields.split()), frozenset(priorities), frozenset(next_tables))


_STREAM = "eth_type vlan_vid ipv4_src ipv4_dst ipv6_src ipv6_dst"

SCHEMA = {
    Table.CLASSIFY: _table(
        "in_port eth_src eth_dst eth_type ip_proto ipv4_dst ipv6_dst icmpv6_type",
        [*Classify, *(priority + ON_LAG for priority in Classify)],
        [Table.INGRESS, Table.TREE, Table.REPORTS, Table.LEARN],
    ),
    Table.INGRESS: _table(f"in_port eth_src {_STREAM}", [KNOWN, PORT, MISS], [Table.DELIVER]),
    # At the priority PORT are the notes of `notes.py`, which no frame reaches.
    Table.TREE: _table(
        "in_port eth_src eth_dst eth_type vlan_vid ip_proto ipv4_src ipv6_src", [KNOWN, PORT, MISS], [Table.DELIVER]
    ),
    Table.DELIVER: _table(_STREAM, [KNOWN, MISS], []),
    Table.REPORTS: _table("in_port eth_type", [PORT, MISS], [Table.FLOOD]),
    Table.LEARN: _table(
        "in_port eth_src eth_dst vlan_vid",
        [SPECIAL, KNOWN, PORT_AND_VLAN, PORT, MISS],
        [Table.UNICAST, Table.ROUTE, Table.FLOOD],
    ),
    Table.UNICAST: _table("in_port eth_dst vlan_vid", [SPECIAL, KNOWN, MISS], [Table.ROUTE, Table.FLOOD]),
    Table.ROUTE: _table("eth_dst vlan_vid", [KNOWN, PORT, MISS], []),
    Table.FLOOD: _table(
        "in_port eth_dst vlan_vid", [SPECIAL, SPECIAL + ON_LAG, KNOWN, KNOWN + ON_LAG, MISS, MISS + ON_LAG], []
    ),
}


def violation(entry: Entry) -> str | None:
    """Say how an entry breaks the schema, if it does."""
    if not isinstance(entry, Flow):
        return None
    table = Table(entry.table)
    schema = SCHEMA[table]
    matched = {name for name, value in zip(Match._fields, entry.match, strict=True) if value not in (None, b"")}
    if extra := matched - schema.fields:
        return f"{table.name} does not match on {min(extra)}"
    if entry.priority not in schema.priorities:
        return f"{table.name} has no priority {entry.priority}"
    hands_on = table is Table.LEARN and entry.priority == MISS  # to another application's table
    if entry.goto is not None and entry.goto not in schema.next_tables and not hands_on:
        return f"{table.name} does not lead to table {entry.goto}"
    return None

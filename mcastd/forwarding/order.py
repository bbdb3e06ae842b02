"""Which changes to one switch must come before the others of their batch, and which after.

- A meter or a group is there for as long as any flow uses it.
- The classes of traffic come before the entry that takes the rest, which would flood them.
- A flood would return to the LAG that it came from, unless its frames are marked with the LAG's number and the LAG has
  its own flood entries. So both stay in place for as long as the LAG's ports are bridged.
"""

from mcastd.forwarding.entries import EnterLag, Entry, Flow, Table
from mcastd.forwarding.ports import REST_KEY

_CLASSIFY, _FLOOD = Table.CLASSIFY, Table.FLOOD  # an enum's member is slow to look up
ORDERED_TABLES = frozenset([_CLASSIFY, _FLOOD])  # a flow that is added to any other goes neither first nor last


def goes_first(old: Entry | None, new: Entry | None) -> bool:
    if not isinstance(new, Flow):
        return new is not None
    if new.table == _CLASSIFY:
        return isinstance(old, Flow) and _is_handed_on(old) and not _is_handed_on(new)
    return _floods_from_lag(new)


def goes_last(old: Entry | None, new: Entry | None) -> bool:
    if new is None:
        return old is not None and (not isinstance(old, Flow) or _floods_from_lag(old))
    if not isinstance(new, Flow) or new.table != _CLASSIFY:
        return False
    return new.key == REST_KEY or (isinstance(old, Flow) and _is_handed_on(new) and not _is_handed_on(old))


def _floods_from_lag(flow: Flow) -> bool:
    return flow.table == _FLOOD and flow.match.in_port is not None


def _is_handed_on(flow: Flow) -> bool:
    """Return whether an entry of the classify table passes frames to the learn table with no LAG noted."""
    return flow.goto == Table.LEARN and EnterLag not in map(type, flow.actions)

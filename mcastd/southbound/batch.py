"""One write to a switch: its changes in a safe order, closed by a barrier."""

from collections.abc import Callable, Hashable
from typing import NamedTuple, cast

from mcastd.forwarding.entries import Entry, Flow, Meter, Table
from mcastd.forwarding.ports import REST_KEY
from mcastd.southbound.codec import encode


class Change(NamedTuple):
    key: Hashable
    old: Entry | None
    new: Entry | None


class Prepared(NamedTuple):
    flow: Flow
    message: bytes


class Batch:
    def __init__(self, next_xid: Callable[[], int]) -> None:
        self.changes: dict[int, Change] = {}  # by transaction ID, to trace an error to its entry
        self.barrier = 0
        self._next_xid = next_xid

    def encode(self, changes: list[Change], strays: list[Flow], first_table: int, known: dict[int, Flow]) -> bytes:
        """Adds go before deletes. A switch may reorder messages, so barriers mark what must come first.

        That is a meter before the flows that use it, the delete of a tag's old parent before its new one, and the
        classes of traffic before the entry that takes the rest, which would flood them. A LAG's flood entries come
        first and go last, since without them its frames would return to it.

        Each flow is noted in `known`, so that an audit need not decode it.
        """
        first = [encode.delete_flow(self._next_xid(), flow.shifted(first_table)) for flow in strays]
        adds: list[bytes] = []
        deletes: list[bytes] = []
        last: list[bytes] = []
        for change in changes:
            _, old, new = change
            if first_table:
                old, new = (entry.shifted(first_table) if isinstance(entry, Flow) else entry for entry in (old, new))
            xid = self._next_xid()
            self.changes[xid] = change
            if isinstance(new, Flow):
                if isinstance(old, Flow) and (old.priority, old.match) != (new.priority, new.match):
                    first.append(encode.delete_flow(self._next_xid(), old))
                add = encode.add_flow(xid, new)
                if change.key == REST_KEY:
                    last.append(add)
                elif _floods_from_lag(new, first_table):
                    first.append(add)
                else:
                    adds.append(add)
                known[hash(encode.as_listed(add))] = cast(Flow, change.new)
            elif isinstance(new, Meter):
                first.append(encode.set_meter(xid, new, exists=old is not None))
            elif isinstance(old, Flow):
                (last if _floods_from_lag(old, first_table) else deletes).append(encode.delete_flow(xid, old))
            elif isinstance(old, Meter):
                last.append(encode.delete_meter(xid, old))
        data = []
        for stage in (first, adds + deletes, last):
            if stage:
                self.barrier = self._next_xid()
                data += [*stage, encode.barrier(self.barrier)]
        return b"".join(data)


def _floods_from_lag(flow: Flow, first_table: int) -> bool:
    return flow.table == first_table + Table.FLOOD and flow.match.in_port is not None

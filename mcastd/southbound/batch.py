"""One write to a switch: its changes in a safe order, closed by a barrier."""

from collections.abc import Callable, Hashable
from functools import lru_cache
from typing import NamedTuple

from mcastd.forwarding.entries import Entry, Flow, Group, Meter
from mcastd.forwarding.order import ORDERED_TABLES, goes_first, goes_last
from mcastd.southbound.codec import encode

_FEW_ACTIONS = 3  # as a leaf of a tree has, or the delivery to one viewer


class Change(NamedTuple):
    key: Hashable
    old: Entry | None
    new: Entry | None


class Prepared(NamedTuple):
    """A flow entry with its flow-mod, encoded in advance for a failover."""

    flow: Flow
    message: bytes


class Batch:
    """Owns the changes of one write, until the switch answers its last barrier."""

    def __init__(self, next_xid: Callable[[], int]) -> None:
        self.changes: dict[int, Change] = {}  # by transaction ID, to trace an error to its entry
        self.barrier = 0
        self._next_xid = next_xid

    def encode(self, changes: list[Change], strays: list[Flow], first_table: int, known: dict[int, Flow]) -> bytes:
        """Return the messages for these changes, with the adds before the deletes.

        A switch may reorder messages, so a barrier follows those that must come first. They are the delete of a
        tree's entry for its old uplink, and what `forwarding/order.py` says.

        Each flow is noted in `known`, so that an audit need not decode it.
        """
        first = [encode.delete_flow(self._next_xid(), flow.shifted(first_table)) for flow in strays]
        adds: list[bytes] = []
        deletes: list[bytes] = []
        last: list[bytes] = []
        for change in changes:
            _, old, new = change
            if isinstance(new, Flow) and new.table not in ORDERED_TABLES:
                stage = adds
            elif goes_first(old, new):
                stage = first
            elif goes_last(old, new):
                stage = last
            else:
                stage = adds if new else deletes
            if first_table:
                old, new = (entry.shifted(first_table) if isinstance(entry, Flow) else entry for entry in (old, new))
            xid = self._next_xid()
            self.changes[xid] = change
            if isinstance(new, Flow) and isinstance(change.new, Flow):
                if isinstance(old, Flow) and (old.priority != new.priority or old.match != new.match):
                    first.append(encode.delete_flow(self._next_xid(), old))
                add, digest = _encode_common(new) if len(new.actions) <= _FEW_ACTIONS else _encode(new)
                stage.append(encode.renumber(add, xid))
                known[digest] = change.new
            elif isinstance(new, Meter):
                stage.append(encode.set_meter(xid, new, exists=old is not None))
            elif isinstance(new, Group):
                stage.append(encode.set_group(xid, new, exists=old is not None))
            elif isinstance(old, Group):
                stage.append(encode.delete_group(xid, old))
            elif isinstance(old, Flow):
                stage.append(encode.delete_flow(xid, old))
            elif isinstance(old, Meter):
                stage.append(encode.delete_meter(xid, old))
        data = []
        for stage in (first, adds + deletes, last):
            if stage:
                self.barrier = self._next_xid()
                data += [*stage, encode.barrier(self.barrier)]
        return b"".join(data)


def _encode(flow: Flow) -> tuple[bytes, int]:
    """Return the message that adds a flow, and the hash of the bytes that a switch lists it as."""
    add = encode.add_flow(0, flow)
    return add, hash(encode.as_listed(add))


_encode_common = lru_cache(maxsize=8192)(_encode)  # a stream has the same small entries on many switches

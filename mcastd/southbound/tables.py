"""One switch's desired and installed entries, and the work of making them equal.

The queue holds the keys of the entries that have changed, and each message is built only when it is sent. So a stale
change can never overwrite a newer one, and the queue of a slow switch has at most one key for each entry.
"""

from collections import deque
from collections.abc import Callable, Hashable, Iterable, Mapping
from itertools import chain, islice
from typing import NamedTuple

from mcastd.forwarding.entries import Entry, Flow, Group, Meter, ToGroup
from mcastd.forwarding.owners import Owner
from mcastd.model.queues import KeyQueue
from mcastd.southbound.batch import Batch, Change, Prepared
from mcastd.southbound.codec import encode
from mcastd.southbound.codec.messages import ProtocolError
from mcastd.southbound.connection import Connection

_BATCH = 128
_TIMEOUT_TICKS = 15
_WINDOW = 4  # batches in flight. Few, so that an urgent change never waits behind much


class RefusedEntry(NamedTuple):
    entry: Entry
    times: int  # in a row


class Tables:
    """Owns what one switch should hold, and what it will hold once it has read all that was sent.

    While it is connected, every key at which those two differ is queued, in flight, or refused.
    """

    def __init__(self, count_unconfirmed: Callable[[Owner, int], None]) -> None:
        self.connection: Connection | None = None
        self._count_unconfirmed = count_unconfirmed
        self._desired: dict[Hashable, Entry] = {}
        self._owners: dict[Hashable, Owner] = {}  # of the desired entries
        self.installed: dict[Hashable, Entry] = {}  # what the switch holds once it has read all that was sent
        self.known: dict[int, Flow] = {}  # by the hash of the bytes that the switch lists each as
        self._doubtful: set[Hashable] = set()  # `installed` may be wrong about these
        self._strays: list[Flow] = []  # second entries that were found under one key
        self._queue: KeyQueue[Hashable] = KeyQueue()
        self._urgent: KeyQueue[Hashable] = KeyQueue()
        self.is_pressing = False  # some queued change is not a backup's, so the write must not be put off
        self._batches: deque[Batch] = deque()
        self._in_flight: dict[Hashable, Batch] = {}
        self._refused: dict[Hashable, int] = {}
        self._unconfirmed: dict[Hashable, Owner] = {}
        self.own_meters: set[int] = set()  # they carry no cookie, so this outlasts a connection
        self._touched: set[Hashable] | None = None
        self._ticks_waited = 0

    @property
    def size(self) -> int:
        return len(self._desired)

    @property
    def is_void(self) -> bool:
        return self.connection is None and not self._desired

    @property
    def settled(self) -> bool:
        return not (self._queue or self._urgent or self._batches or self._refused)

    @property
    def can_flush(self) -> bool:
        if self.connection is None or not self.connection.writable:
            return False
        return bool(self._urgent or (self._queue and len(self._batches) < _WINDOW))

    def awaits(self, key: Hashable) -> bool:
        """Return whether the switch has yet to confirm the desired entry."""
        return key in self._unconfirmed

    def is_refused(self, key: Hashable) -> bool:
        """Return whether the switch refused an entry. That holds while it is being tried again."""
        return key in self._refused

    def desired(self, key: Hashable) -> Entry | None:
        return self._desired.get(key)

    def owner(self, key: Hashable) -> Owner | None:
        return self._owners.get(key)

    def groups_in_use(self) -> set[int]:
        """Return the groups that some flow uses, as it is desired or as the switch may still hold it."""
        replaced = (old for batch in self._batches for _, old, _ in batch.changes.values())
        entries = chain(self._desired.values(), self.installed.values(), replaced)
        flows = (entry for entry in entries if isinstance(entry, Flow))
        return {action.id for flow in flows for action in flow.actions if type(action) is ToGroup}

    def unconfirmed(self) -> list[tuple[Owner, Change]]:
        """Return each pending change, from the entry that the switch last confirmed to the one that is desired."""
        sent = {key: old for batch in reversed(self._batches) for key, old, _ in batch.changes.values()}
        return [
            (owner, Change(key, sent.get(key, self.installed.get(key)), self._desired.get(key)))
            for key, owner in self._unconfirmed.items()
        ]

    def put(self, key: Hashable, entry: Entry, owner: Owner, urgent: bool, may_wait: bool = False) -> Owner | None:
        """Desire an entry. Return its previous owner, if it had another."""
        old_owner = self._owners.get(key)
        old = self._desired[key] if old_owner else None
        previous = None if old_owner == owner else old_owner
        if old == entry:
            if previous:
                self.transfer(key, owner)
            return previous
        if previous or not old_owner:
            self._owners[key] = owner
        held = self.installed.get(key)
        if held is not None and held is not old and held == entry:
            self._desired[key] = held  # of two equal copies, one is enough
            is_served = True
        else:
            self._desired[key] = entry
            # A switch that is away can't take a prune, but what it holds serves as well.
            is_served = not self.connection and isinstance(old, Flow) and old.does_all_of(entry)
        if self.connection or key in self._unconfirmed or not is_served:
            self._enqueue(key, urgent, may_wait)
        return previous

    def transfer(self, key: Hashable, owner: Owner) -> bool:
        """Give a desired entry to another owner. Return whether there is one."""
        if key not in self._desired:
            return False
        self._owners[key] = owner
        if key in self._unconfirmed:
            self._note_unconfirmed(key)
        return True

    def remove(self, key: Hashable, owner: Owner) -> None:
        """Stop desiring an entry, unless another owner has taken its key over."""
        if self._owners.get(key) == owner:
            del self._desired[key], self._owners[key]
            if self.connection is None:
                self._confirm(key)  # the next dump finds it, if it is still there
            else:
                self._enqueue(key)

    def expect(self, entries: Mapping[Hashable, Entry]) -> None:
        """Note entries that a switch has listed, ahead of `attach`. Desiring one of them then awaits nothing."""
        self.installed.update(entries)

    def attach(
        self,
        connection: Connection,
        flows: list[Flow],
        meters: list[Meter],
        own: Iterable[int],
        groups: Iterable[Group] = (),
    ) -> None:
        """Start from the entries that the switch holds, and queue the difference from those that are desired.

        A meter belongs to another application, unless it is in `own`, or mcastd has written it or uses it.
        """
        self.detach()
        self.connection = connection
        installed = self.installed
        for flow in flows:
            if installed.setdefault(flow.key, flow) is not flow:
                self._strays.append(flow)
                self._doubtful.add(flow.key)
        installed.update((group.key, group) for group in groups)
        self.own_meters.update(own, (flow.meter for flow in flows if flow.meter is not None))
        undesired = [key for key in (*installed, *self.own_meters) if key not in self._desired]
        installed.update((meter.key, meter) for meter in meters)
        self.own_meters.update(meter.id for meter in meters if meter == self._desired.get(meter.key))
        for key, entry in self._desired.items():
            held = installed.get(key)
            if held is entry:
                continue
            if held == entry:
                installed[key] = entry  # of two equal copies, one is enough
            else:
                self._enqueue(key)
        for flow in self._strays:
            self._enqueue(flow.key)
        for key in [key for key in self._unconfirmed if key not in self._queue]:
            self._confirm(key)
        for key in undesired:
            if key in installed:
                self._enqueue(key)

    def rewrite_all(self) -> None:
        """Write every desired flow again, even if the switch seems to hold it."""
        for key, entry in self._desired.items():
            if isinstance(entry, Flow):
                self._doubtful.add(key)
                self._enqueue(key)

    def watch(self) -> set[Hashable]:
        """Return the keys that a dump which is asked for now may get wrong. The set grows until `correct` is called."""
        self._touched = {*self._in_flight, *self._doubtful}
        return self._touched

    def correct(self, drift: list[Change]) -> None:
        """Put right what someone else has done to entries. A change with no `old` may be a tag's second parent."""
        self._touched = None
        for key, old, found in drift:
            if found is None:
                self.installed.pop(key, None)
            elif isinstance(found, Flow) and old is None and key in self.installed:
                self._strays.append(found)
                self._doubtful.add(key)
            else:
                self.installed[key] = found
            self._enqueue(key)

    def detach(self) -> None:
        """Forget the connection. What was confirmed stays confirmed, since the switch goes on forwarding."""
        self.connection = None
        self.is_pressing = False
        self._touched = None
        self._ticks_waited = 0
        for state in (
            self._queue,
            self._urgent,
            self.installed,
            self.known,
            self._doubtful,
            self._strays,
            self._batches,
            self._in_flight,
            self._refused,
        ):
            state.clear()

    def flush(self) -> None:
        """Send one batch. Urgent keys go alone."""
        if self.connection is None or not self.can_flush:
            return
        batch = Batch(self.connection.next_xid)
        changes = []
        for key in self._urgent.take_some(len(self._urgent)) or self._queue.take_some(_BATCH):
            old = self.installed.get(key)
            new = self._desired.get(key)
            if old != new or (new is not None and key in self._doubtful):
                changes.append(change := Change(key, old, new))
                self._record(change, batch)
                continue
            if new is not None:
                self.installed[key] = new  # equal, and one copy is enough
            if key not in self._in_flight:
                self._refused.pop(key, None)
                self._doubtful.discard(key)
                self._confirm_if_done(key)
        if not (self._queue or self._urgent):
            self.is_pressing = False
        if changes:
            self._batches.append(batch)
            self.connection.send(batch.encode(changes, self._strays, self.connection.first_table, self.known))
            if len(self.known) > 2 * len(self.installed) + _BATCH:
                self.known.clear()  # most have been replaced
            self._strays.clear()

    def send_ahead(self, flows: list[Prepared]) -> range:
        """Make one write, and return its transaction IDs. The rest can wait until other switches have had theirs."""
        if self.connection is None or not self.connection.writable:
            return range(0)
        xids = self.connection.next_xids(len(flows) + 1)
        messages = map(encode.renumber, [flow.message for flow in flows], xids)
        self.connection.send(b"".join(messages) + encode.barrier(xids[-1]))
        return xids

    def record_sent(self, flows: list[Prepared], xids: range) -> None:
        """Note what `send_ahead` wrote. Each flow replaces a desired one, and is now desired in its place."""
        if self.connection is None or not xids:
            return
        batch = Batch(self.connection.next_xid)
        batch.barrier = xids[-1]
        self._batches.append(batch)
        for (flow, _), xid in zip(flows, xids, strict=False):
            change = batch.changes[xid] = Change(key := flow.key, self.installed.get(key), flow)
            self._record(change, batch)
            if key in self._desired:
                self._desired[key] = flow
                self._note_unconfirmed(key)
            else:
                self._enqueue(key)

    def on_barrier(self, xid: int) -> None:
        """Confirm all that was sent before this barrier."""
        barriers = [batch.barrier for batch in self._batches]
        if xid not in barriers:
            return
        self._ticks_waited = 0
        for _ in range(barriers.index(xid) + 1):
            batch = self._batches.popleft()
            for key, _, _ in batch.changes.values():
                if self._in_flight.get(key) is batch:
                    del self._in_flight[key]
                    if self._refused and key not in self._doubtful:
                        self._refused.pop(key, None)
                    self._confirm_if_done(key)
            if self._refused:
                self._retry_refused(batch)

    def on_error(self, xid: int) -> RefusedEntry | None:
        """Return the entry that an error refuses, if any. It is sent again after a delete, or at the next tick."""
        for batch in self._batches:
            if change := batch.changes.get(xid):
                key, old, new = change
                if self._in_flight.get(key) is batch:
                    if old is None:
                        self.installed.pop(key, None)
                    elif new is None:
                        self.installed[key] = old
                self._doubtful.add(key)
                times = self._refused[key] = self._refused.get(key, 0) + 1
                entry = new or old
                return RefusedEntry(entry, times) if entry else None
        return None

    def on_removed(self, flow: Flow) -> None:
        """Take a FLOW_REMOVED. It may have crossed a new add, so the entry is written again if it is desired."""
        if flow.key in self.installed:
            self._doubtful.add(flow.key)
            if self._touched is not None:
                self._touched.add(flow.key)
            self._enqueue(flow.key)

    def on_tick(self) -> None:
        """Try refused entries again, and give up on a switch that answers no barrier."""
        self._ticks_waited = self._ticks_waited + 1 if self._batches else 0
        if self._ticks_waited > _TIMEOUT_TICKS:
            raise ProtocolError(f"no answer to a barrier for {_TIMEOUT_TICKS} s")
        for key in sorted(self._refused, key=lambda key: not isinstance(key, int)):  # meters first
            self._enqueue(key)

    def _record(self, change: Change, batch: Batch) -> None:
        key, _, new = change
        self._in_flight[key] = batch
        if self._doubtful:
            self._doubtful.discard(key)
        if self._touched is not None:
            self._touched.add(key)
        if type(new) is Meter:
            self.own_meters.add(new.id)
        if new is None:
            del self.installed[key]
        else:
            self.installed[key] = new

    def _retry_refused(self, batch: Batch) -> None:
        """Send one refused entry again for each entry that this batch has deleted."""
        freed = sum(change.new is None and change.key not in self._refused for change in batch.changes.values())
        waiting = (key for key in self._refused if not (key in self._in_flight or key in self._queue))
        for key in list(islice((key for key in waiting if key in self._desired), freed)):
            self._enqueue(key)

    def _enqueue(self, key: Hashable, urgent: bool = False, may_wait: bool = False) -> None:
        """Queue a key. A group goes ahead of every flow, since a switch refuses a flow whose group it lacks."""
        if self.connection is not None:
            is_urgent = urgent or type(self._desired.get(key)) is Group
            (self._urgent if is_urgent else self._queue).put(key)
            if not may_wait:
                self.is_pressing = True
        self._note_unconfirmed(key)

    def _note_unconfirmed(self, key: Hashable) -> None:
        """Count a key against its present owner, if it has one, in place of any earlier."""
        if earlier := self._unconfirmed.pop(key, None):
            self._count_unconfirmed(earlier, -1)
        if owner := self._owners.get(key):
            self._unconfirmed[key] = owner
            self._count_unconfirmed(owner, 1)

    def _confirm_if_done(self, key: Hashable) -> None:
        """Confirm a key that is not in flight, unless it has yet to be sent again."""
        has_work = self._queue or self._urgent or self._refused
        if not (has_work and (key in self._queue or key in self._urgent or key in self._refused)):
            self._confirm(key)

    def _confirm(self, key: Hashable) -> None:
        if owner := self._unconfirmed.pop(key, None):
            self._count_unconfirmed(owner, -1)

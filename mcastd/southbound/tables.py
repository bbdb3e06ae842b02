"""One switch's desired and installed entries, and the work of making them equal.

Keys are queued, not messages, and what to send is decided when a key's turn comes. So a stale change can never
overwrite a newer one, and a switch that is slow or away costs one queued key for each entry.
"""

from collections import deque
from collections.abc import Callable, Hashable
from itertools import islice
from typing import NamedTuple, TypeAlias

from mcastd.forwarding.entries import Entry, Flow, Meter
from mcastd.model.queues import KeyQueue
from mcastd.southbound.batch import Batch, Change, Prepared
from mcastd.southbound.codec import encode
from mcastd.southbound.codec.messages import ProtocolError
from mcastd.southbound.connection import Connection

Owner: TypeAlias = Hashable

_BATCH = 128
_TIMEOUT_TICKS = 15
_WINDOW = 4  # batches in flight. Few, so that an urgent change never waits behind much


class Refusal(NamedTuple):
    entry: Entry
    times: int  # in a row


class Tables:
    def __init__(self, count_unconfirmed: Callable[[Owner, int], None]) -> None:
        self.connection: Connection | None = None
        self._count_unconfirmed = count_unconfirmed
        self._desired: dict[Hashable, tuple[Entry, Owner]] = {}
        self.installed: dict[Hashable, Entry] = {}  # what the switch holds once it has read all that was sent
        self.known: dict[int, Flow] = {}  # by the hash of the bytes that the switch lists each as
        self._doubtful: set[Hashable] = set()  # `installed` may be wrong about these
        self._strays: list[Flow] = []  # second entries that were found under one key
        self._queue: KeyQueue[Hashable] = KeyQueue()
        self._urgent: KeyQueue[Hashable] = KeyQueue()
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

    def is_refused(self, key: Hashable) -> bool:
        """It stays so while it is being tried again."""
        return key in self._refused

    def desired(self, key: Hashable) -> Entry | None:
        return self._desired.get(key, (None,))[0]

    def unconfirmed(self) -> list[tuple[Owner, Change]]:
        """Each from the entry that the switch has last confirmed, to the one that is desired."""
        sent = {key: old for batch in reversed(self._batches) for key, old, _ in batch.changes.values()}
        return [
            (owner, Change(key, sent.get(key, self.installed.get(key)), self.desired(key)))
            for key, owner in self._unconfirmed.items()
        ]

    def put(self, key: Hashable, entry: Entry, owner: Owner, urgent: bool) -> Entry:
        """Returns the copy to keep, which is the installed one if that is equal."""
        if (held := self.installed.get(key)) and held == entry:
            entry = held
        old = self._desired.get(key, (None,))[0]
        self._desired[key] = entry, owner
        # A switch that is away can't take a prune, but what it holds serves as well.
        if self.connection or key in self._unconfirmed or not (isinstance(old, Flow) and old.does_all_of(entry)):
            self._enqueue(key, urgent)
        return entry

    def remove(self, key: Hashable, owner: Owner) -> None:
        """Another owner may have taken the key over, and then it stays."""
        if key in self._desired and self._desired[key][1] == owner:
            del self._desired[key]
            if self.connection is None:
                self._confirm(key)  # the next read-back finds it, if it is still there
            else:
                self._enqueue(key)

    def attach(self, connection: Connection, flows: list[Flow], meters: list[Meter]) -> None:
        """Start from what the switch holds. A meter that mcastd neither wrote nor uses is someone else's."""
        self.detach()
        self.connection = connection
        for flow in flows:
            if self.installed.setdefault(flow.key, flow) is not flow:
                self._strays.append(flow)
                self._doubtful.add(flow.key)
        used = [flow.meter for flow in flows if flow.meter is not None]
        keys = [*self._desired, *self.installed, *used, *self.own_meters]
        self.installed.update((meter.key, meter) for meter in meters)
        self.own_meters.update(used)
        for key in keys:
            if self._change(key):
                self._enqueue(key)
            else:
                self._confirm(key)

    def watch(self) -> set[Hashable]:
        """The keys that a listing which is asked for now may get wrong. The set grows until `correct` is called."""
        self._touched = {*self._in_flight, *self._doubtful}
        return self._touched

    def correct(self, drift: list[Change]) -> None:
        """Each change says what someone else has done to an entry. One with no `old` may be a tag's second parent."""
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
        """What was confirmed stays confirmed, since the switch goes on forwarding."""
        self.connection, self._touched, self._ticks_waited = None, None, 0
        self._queue, self._urgent = KeyQueue(), KeyQueue()
        for state in (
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
        batch, changes = Batch(self.connection.next_xid), []
        for key in self._urgent.take(len(self._urgent)) or self._queue.take(_BATCH):
            change = self._change(key)
            if change is None:
                if key in self.installed:
                    self.installed[key] = self._desired[key][0]  # equal, and one copy is enough
                if key not in self._in_flight:
                    self._refused.pop(key, None)
                    self._doubtful.discard(key)
                self._confirm_if_done(key)
                continue
            changes.append(change)
            self._record(change, batch)
        if changes:
            self._batches.append(batch)
            self.connection.send(batch.encode(changes, self._strays, self.connection.first_table, self.known))
            if len(self.known) > 2 * len(self.installed) + _BATCH:
                self.known.clear()  # most have been replaced
            self._strays.clear()

    def send_ahead(self, flows: list[Prepared]) -> range:
        """One write, and nothing else, since other switches may be waiting for theirs. Returns its transaction IDs."""
        if self.connection is None or not self.connection.writable:
            return range(0)
        xids = self.connection.next_xids(len(flows) + 1)
        messages = map(encode.renumber, [flow.message for flow in flows], xids)
        self.connection.send(b"".join(messages) + encode.barrier(xids[-1]))
        return xids

    def record_sent(self, flows: list[Prepared], xids: range) -> None:
        if self.connection is None or not xids:
            return
        batch = Batch(self.connection.next_xid)
        batch.barrier = xids[-1]
        self._batches.append(batch)
        for (flow, _), xid in zip(flows, xids, strict=False):
            change = batch.changes[xid] = Change(key := flow.key, self.installed.get(key), flow)
            self._record(change, batch)

    def on_barrier(self, xid: int) -> None:
        """A barrier confirms all that was sent before it."""
        if any(batch.barrier == xid for batch in self._batches):
            self._ticks_waited = 0
            while True:
                batch = self._batches.popleft()
                for key, _, _ in batch.changes.values():
                    if self._in_flight.get(key) is batch:
                        del self._in_flight[key]
                        if key not in self._doubtful:
                            self._refused.pop(key, None)
                        self._confirm_if_done(key)
                if self._refused:
                    self._use_room(batch)
                if batch.barrier == xid:
                    return

    def on_error(self, xid: int) -> Refusal | None:
        """Say what the switch refused, if the error is about an entry. That waits for room, or the next tick."""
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
                return Refusal(entry, times) if entry else None
        return None

    def on_removed(self, flow: Flow) -> None:
        """The switch dropped an entry. The notice may have crossed a new add, so the truth is unknown."""
        if flow.key in self.installed:
            self._doubtful.add(flow.key)
            self._touch(flow.key)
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
        self._doubtful.discard(key)
        self._in_flight[key] = batch
        self._touch(key)
        if isinstance(new, Meter):
            self.own_meters.add(new.id)
        if new is None:
            del self.installed[key]
        else:
            self.installed[key] = new

    def _touch(self, key: Hashable) -> None:
        if self._touched is not None:
            self._touched.add(key)

    def _use_room(self, batch: Batch) -> None:
        """Each entry that has gone may leave room for one that was refused."""
        freed = sum(change.new is None and change.key not in self._refused for change in batch.changes.values())
        waiting = (key for key in self._refused if not (key in self._in_flight or key in self._queue))
        for key in list(islice((key for key in waiting if key in self._desired), freed)):
            self._enqueue(key)

    def _change(self, key: Hashable) -> Change | None:
        old, new = self.installed.get(key), self._desired.get(key, (None,))[0]
        if old == new and (new is None or key not in self._doubtful):
            return None
        return Change(key, old, new)

    def _enqueue(self, key: Hashable, urgent: bool = False) -> None:
        if self.connection is not None:
            (self._urgent if urgent else self._queue).put(key)
        self._confirm(key)
        if key in self._desired:
            owner = self._unconfirmed[key] = self._desired[key][1]
            self._count_unconfirmed(owner, 1)

    def _confirm_if_done(self, key: Hashable) -> None:
        if not (key in self._in_flight or key in self._queue or key in self._urgent or key in self._refused):
            self._confirm(key)

    def _confirm(self, key: Hashable) -> None:
        if key in self._unconfirmed:
            self._count_unconfirmed(self._unconfirmed.pop(key), -1)

"""The only way to change a switch: mark an owner whose entries may have changed, and hear later that they are in.

The reconciler computes a marked owner's entries from the model, and sends each switch the difference.
"""

from collections.abc import Callable, Container, Hashable, Iterable, Iterator, Set
from enum import IntEnum
from itertools import chain
from typing import Any, TypeAlias

from mcastd.forwarding.entries import Entry, Flow, Placement
from mcastd.forwarding.owners import Owner
from mcastd.model.ports import SwitchId
from mcastd.model.queues import KeyQueue
from mcastd.model.scheduler import Priority, Task, queue_task
from mcastd.southbound.batch import Prepared
from mcastd.southbound.codec import encode
from mcastd.southbound.events import Confirmed, TakenOver
from mcastd.southbound.tables import Tables

Place: TypeAlias = tuple[SwitchId, Hashable]
EntriesFor: TypeAlias = Callable[[Owner, Set[SwitchId] | None], list[Placement]]
_FlatPlaces: TypeAlias = tuple[Any, ...]  # a switch, a key, a switch and so on: a quarter of the memory of pairs

_REPORTS_AT_ONCE = 16


class Urgency(IntEnum):
    REPAIR = 0  # viewers are in the dark. Its entries also go ahead of others to each switch
    NORMAL = 1
    BACKUP = 2  # nobody is waiting. In a burst its entries go with the next write, and need none of their own
    BULK = 3  # one of very many, which must not hold up a join


class Reconciler:
    """Owns the marked owners, and where each owner's entries are.

    For every owner that is not marked, the switches' desired entries are what `entries_for` gives.
    """

    def __init__(self, first_table: int, entries_for: EntriesFor) -> None:
        """`entries_for` takes an owner, and the switches to which it may limit its answer."""
        self.first_table = first_table
        self._entries_for = entries_for
        self._tables: dict[SwitchId, Tables] = {}
        self._places: dict[Owner, _FlatPlaces] = {}
        self._marks: dict[Owner, tuple[Urgency, Set[SwitchId] | None]] = {}
        self._marked: list[KeyQueue[Owner]] = [KeyQueue() for _ in Urgency]
        self._unconfirmed: dict[Owner, int] = {}  # how many entries of each
        self._maybe_confirmed: KeyQueue[Owner] = KeyQueue()
        self._to_flush: KeyQueue[SwitchId] = KeyQueue()
        self._to_flush_first: KeyQueue[SwitchId] = KeyQueue()
        self._to_flush_last: KeyQueue[SwitchId] = KeyQueue()  # they have only backups' entries waiting

    def tasks(self) -> list[Task]:
        repairs, normal, backups, bulk = self._marked
        confirmed = self._maybe_confirmed
        return [
            queue_task("compute a repair's entries", Priority.FAILURE, repairs, self._compute),
            queue_task("write a repair", Priority.FAILURE, self._to_flush_first, self._flush),
            Task("report a confirmation", Priority.SERVICE, confirmed.next, self._report_some, backlog=confirmed),
            queue_task("compute entries", Priority.WRITE, normal, self._compute),
            queue_task("compute a backup's entries", Priority.WRITE, backups, self._compute),
            queue_task("write to a switch", Priority.WRITE, self._to_flush, self._flush),
            queue_task("write backups", Priority.BACKGROUND, self._to_flush_last, self._flush_backups),
            queue_task("compute entries in bulk", Priority.BACKGROUND, bulk, self._compute),
        ]

    # Reading

    @property
    def settled(self) -> bool:
        """Whether every connected switch has confirmed all that was computed for it."""
        return all(tables.settled for tables in self._tables.values())

    @property
    def is_idle(self) -> bool:
        """Whether it is `settled`, and no owner is marked either."""
        return not self._marks and self.settled

    def count_entries(self) -> int:
        """Count the desired entries of all switches."""
        return sum(tables.size for tables in self._tables.values())

    def owners(self) -> list[Owner]:
        return list(self._places)

    def has_entries(self, owner: Owner) -> bool:
        return owner in self._places

    def is_marked(self, owner: Owner) -> bool:
        return owner in self._marks

    def is_confirmed(self, owner: Owner) -> bool:
        """Return whether the switches have answered a barrier after each of the owner's present entries."""
        return owner not in self._unconfirmed and owner not in self._marks

    def entries_of(self, owner: Owner) -> Iterator[Placement]:
        """Yield an owner's entries as they were last computed."""
        for switch, key in self._places_of(owner):
            tables = self._tables.get(switch)
            if tables and tables.owner(key) == owner and (entry := tables.desired(key)):
                yield switch, entry

    def desired(self, switch: SwitchId, key: Hashable) -> Entry | None:
        return self._tables[switch].desired(key) if switch in self._tables else None

    def groups_in_use(self, switch: SwitchId) -> set[int]:
        return self._tables[switch].groups_in_use() if switch in self._tables else set()

    def refusing(self, owner: Owner) -> list[SwitchId]:
        """Return the switches that won't take one of an owner's entries."""
        if owner not in self._unconfirmed:
            return []
        return [switch for switch in self.waiting_for(owner) if self._refuses(switch, owner)]

    def waiting_for(self, owner: Owner) -> list[SwitchId]:
        """Return the switches that have yet to confirm one of an owner's entries."""
        if owner not in self._unconfirmed:
            return []
        tables = self._tables
        return [switch for switch, key in self._places_of(owner) if switch in tables and tables[switch].awaits(key)]

    # Writing

    def mark(self, owner: Owner, urgency: Urgency = Urgency.NORMAL, switches: Set[SwitchId] | None = None) -> None:
        """Have an owner's entries computed again: all of them, or those on these switches."""
        if earlier := self._marks.get(owner):
            old_urgency, old_switches = earlier
            switches = None if switches is None or old_switches is None else switches | old_switches
            if urgency < old_urgency:
                self._marked[old_urgency].remove(owner)
            urgency = min(urgency, old_urgency)
        self._marks[owner] = urgency, switches
        self._marked[urgency].put(owner)

    def mark_all(self, owners: Iterable[Owner], urgency: Urgency = Urgency.NORMAL) -> None:
        for owner in owners:
            self.mark(owner, urgency)

    def compute_now(self, owner: Owner) -> None:
        """Compute an owner's entries ahead of all that is marked. They must have no other owner."""
        self.mark(owner)
        urgency, _ = self._marks[owner]
        self._marked[urgency].remove(owner)
        self._compute(owner, 0)

    def hand_over(self, owner: Owner, places: list[Place]) -> None:
        """Give another's entries to an owner, and mark it. Those that it doesn't want are then removed."""
        taken = [(switch, key) for switch, key in places if self._tables_of(switch).transfer(key, owner)]
        self._places[owner] = (*self._places.get(owner, ()), *chain.from_iterable(taken))
        self.mark(owner)

    def compute_marked(self) -> Iterator[list[TakenOver]]:
        """Compute now what is marked, but for bulk work. Yield what follows from each owner."""
        for queue in self._marked[: Urgency.BULK]:
            for _ in range(len(queue)):
                yield self._compute(queue.take(), 0) if queue else []

    def tables(self, switch: SwitchId) -> Tables:
        """Return a switch's tables for the caller to change, and queue a write to the switch."""
        self._to_flush.put_last(switch)
        return self._tables_of(switch)

    def prepare(self, flow: Flow) -> Prepared:
        return Prepared(flow, encode.add_flow(0, flow.shifted(self.first_table)))

    def send_ahead(self, writes: dict[SwitchId, list[Prepared]], on_written: Callable[[], None]) -> None:
        """Write flows that are about to be desired, ahead of every queue. Their owners must then be marked."""
        sent = [(switch, flows, self._tables_of(switch).send_ahead(flows)) for switch, flows in writes.items()]
        on_written()
        for switch, flows, xids in sent:
            self.tables(switch).record_sent(flows, xids)

    def _tables_of(self, switch: SwitchId) -> Tables:
        return self._tables.get(switch) or self._tables.setdefault(switch, Tables(self._count_unconfirmed))

    def _places_of(self, owner: Owner) -> Iterator[Place]:
        flat = self._places.get(owner, ())
        return zip(flat[::2], flat[1::2], strict=True)

    def _refuses(self, switch: SwitchId, owner: Owner) -> bool:
        return any(self._tables[switch].is_refused(key) for other, key in self._places_of(owner) if other == switch)

    def _compute(self, owner: Owner, now: float) -> list[TakenOver]:
        """Replace an owner's entries. Switches are written to in the order in which it gives them."""
        urgency, switches = self._marks.pop(owner)
        urgent = urgency is Urgency.REPAIR
        may_wait = urgency is Urgency.BACKUP
        to_flush = self._to_flush_first if urgent else self._to_flush_last if may_wait else self._to_flush
        placements = self._entries_for(owner, switches)
        new: dict[Place, None] = {}
        events = []
        last = None
        for switch, entry in placements:
            if switch != last:
                last = switch
                tables = self._tables.get(switch) or self._tables_of(switch)
                if may_wait:
                    to_flush.put(switch)  # it keeps its place, so that no switch waits for ever
                else:
                    to_flush.put_last(switch)
            key = entry.key
            new[switch, key] = None
            if previous := tables.put(key, entry, owner, urgent, may_wait):
                events.append(TakenOver(previous, switch, key))
        places = self._remove_others(owner, new, switches) if owner in self._places else []
        places += chain.from_iterable(new)
        if places:
            self._places[owner] = tuple(places)
        else:
            self._places.pop(owner, None)
        if owner not in self._unconfirmed:
            self._maybe_confirmed.put(owner)
        return events

    def _remove_others(self, owner: Owner, new: Container[Place], switches: Set[SwitchId] | None) -> list[object]:
        """Remove an owner's entries that are not among the new. Return, flat, its places on switches not asked for."""
        untouched: list[object] = []
        gone = []
        for place in self._places_of(owner):
            if switches is not None and place[0] not in switches:
                untouched += place
            elif place not in new:
                gone.append(place)
        for switch, key in reversed(gone):
            self.tables(switch).remove(key, owner)
        return untouched

    def _flush(self, switch: SwitchId, now: float) -> None:
        """Make one write to a switch, if it has changes that can't wait, and can take another batch."""
        tables = self._tables.get(switch)
        if tables is None:
            return
        if tables.is_pressing:
            self._to_flush_last.remove(switch)
            tables.flush()
        self._queue_again(switch, tables)

    def _flush_backups(self, switch: SwitchId, now: float) -> None:
        if tables := self._tables.get(switch):
            tables.flush()
            self._queue_again(switch, tables)

    def _queue_again(self, switch: SwitchId, tables: Tables) -> None:
        """Queue a switch that can take another write. Forget one that is away, and is to hold nothing."""
        if tables.can_flush:
            (self._to_flush if tables.is_pressing else self._to_flush_last).put(switch)
        elif tables.is_void:
            del self._tables[switch]

    def _report_some(self, now: float) -> Iterator[Confirmed]:
        """Yield a few confirmations. Each is judged only when the one before it has been handled."""
        for _ in range(min(len(self._maybe_confirmed), _REPORTS_AT_ONCE)):
            owner = self._maybe_confirmed.take()
            if self.is_confirmed(owner):
                yield Confirmed(owner)

    def _count_unconfirmed(self, owner: Owner, step: int) -> None:
        if count := self._unconfirmed.pop(owner, 0) + step:
            self._unconfirmed[owner] = count
        else:
            self._maybe_confirmed.put(owner)

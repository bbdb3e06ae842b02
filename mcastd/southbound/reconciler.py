"""The only way to change a switch: say which entries an owner needs, and ask later whether they are in.

An owner is any hashable value that stands for the cause of some entries, such as a port or a tag.
"""

from collections.abc import Callable, Hashable

from mcastd.forwarding.entries import Entry, Flow, Placement
from mcastd.model.ports import SwitchId
from mcastd.southbound.batch import Prepared
from mcastd.southbound.codec import encode
from mcastd.southbound.tables import Owner, Tables


class Reconciler:
    def __init__(self, first_table: int) -> None:
        self.first_table = first_table
        self._tables: dict[SwitchId, Tables] = {}
        self._owned: dict[Owner, dict[tuple[SwitchId, Hashable], Entry]] = {}
        self._unconfirmed: dict[Owner, int] = {}
        self._maybe_confirmed: dict[Owner, None] = {}
        self._to_flush: dict[SwitchId, None] = {}

    @property
    def settled(self) -> bool:
        return all(tables.settled for tables in self._tables.values())

    @property
    def busy(self) -> bool:
        return bool(self._to_flush or self._maybe_confirmed)

    def count_entries(self) -> int:
        """The desired ones, of all switches."""
        return sum(tables.size for tables in self._tables.values())

    def tables(self, switch: SwitchId) -> Tables:
        """A switch's tables, which move to the end of the next flush."""
        self._to_flush.pop(switch, None)
        self._to_flush[switch] = None
        if switch not in self._tables:
            self._tables[switch] = Tables(self._count_unconfirmed)
        return self._tables[switch]

    def set(self, owner: Owner, placements: list[Placement], urgent: bool = False) -> None:
        """Replace all of an owner's entries. Switches are written to in the order of `placements`."""
        old = self._owned.pop(owner, {})
        new = {(switch, entry.key): entry for switch, entry in placements}
        for place, entry in new.items():
            if (held := old.pop(place, None)) and held == entry:
                new[place] = held  # the tables hold that one, and a second copy would take room
            else:
                new[place] = self.tables(place[0]).put(place[1], entry, owner, urgent)
        for switch, key in reversed(old):
            self.tables(switch).remove(key, owner)
        if new:
            self._owned[owner] = new
        self._maybe_confirmed[owner] = None

    def add(self, owner: Owner, placements: list[Placement], urgent: bool = False) -> None:
        """Add to an owner's entries, or replace some of them, and leave its others alone."""
        owned = self._owned.setdefault(owner, {}) if placements else {}
        for switch, entry in placements:
            key = entry.key
            owned[switch, key] = self.tables(switch).put(key, entry, owner, urgent)
        self._maybe_confirmed[owner] = None

    def prepare(self, flow: Flow) -> Prepared:
        return Prepared(flow, encode.add_flow(0, flow.shifted(self.first_table)))

    def send_ahead(self, writes: dict[SwitchId, list[Prepared]], on_written: Callable[[], None]) -> None:
        """Write flows that are about to be desired, ahead of every queue. They must be `set` before the next flush."""
        sent = [(tables := self.tables(switch), flows, tables.send_ahead(flows)) for switch, flows in writes.items()]
        on_written()
        for tables, flows, xids in sent:
            tables.record_sent(flows, xids)

    def is_confirmed(self, owner: Owner) -> bool:
        """Whether the switches have answered a barrier after each of the owner's present entries."""
        return owner not in self._unconfirmed

    def flows_of(self, owner: Owner) -> dict[SwitchId, Flow]:
        """For an owner that has at most one on a switch."""
        return {switch: entry for (switch, _), entry in self._owned.get(owner, {}).items() if isinstance(entry, Flow)}

    def desired(self, switch: SwitchId, key: Hashable) -> Entry | None:
        return self._tables[switch].desired(key) if switch in self._tables else None

    def refusing(self, owner: Owner) -> list[SwitchId]:
        """The switches that won't take one of its entries."""
        return [switch for switch, key in self._owned.get(owner, ()) if self._tables[switch].is_refused(key)]

    def take_confirmed(self) -> list[Owner]:
        """The owners that have become confirmed since the last call."""
        owners = [owner for owner in self._maybe_confirmed if owner not in self._unconfirmed]
        self._maybe_confirmed.clear()
        return owners

    def flush(self) -> None:
        """Make one write to each switch that has changes waiting, and room for them."""
        switches, self._to_flush = self._to_flush, {}
        for switch in switches:
            tables = self._tables[switch]
            tables.flush()
            if tables.can_flush:
                self._to_flush[switch] = None
            elif tables.is_void:
                del self._tables[switch]

    def _count_unconfirmed(self, owner: Owner, step: int) -> None:
        if count := self._unconfirmed.pop(owner, 0) + step:
            self._unconfirmed[owner] = count
        else:
            self._maybe_confirmed[owner] = None

"""What the views, the diagnostics and the checks may ask about the entries in the switches."""

from collections.abc import Iterator

from mcastd.controller.components import Components
from mcastd.controller.streams.stream_entries import owners_carrying
from mcastd.engine.streams import Demand
from mcastd.forwarding.describe import describe
from mcastd.forwarding.entries import Entry, Flow
from mcastd.forwarding.owners import Owner
from mcastd.model.ports import SwitchId
from mcastd.southbound.audit import Audit
from mcastd.southbound.connection import Connection
from mcastd.southbound.requests import Lookup


class EntryQueries:
    """A read-only view of what the switches should hold, and of how much of that they have confirmed."""

    def __init__(self, components: Components) -> None:
        self._components = components
        self._model = components.model
        self._reconciler = components.reconciler

    @property
    def first_table(self) -> int:
        return self._reconciler.first_table

    @property
    def last_table(self) -> int:
        """The last table that mcastd uses, counted from its first."""
        return self._model.settings.last_table

    def count(self) -> int:
        return self._reconciler.count_entries()

    def flows_of(self, owner: Owner) -> dict[SwitchId, Flow]:
        """Return the flows of an owner that has at most one on each switch."""
        return {switch: entry for switch, entry in self._reconciler.entries_of(owner) if isinstance(entry, Flow)}

    def desired(self, switch: SwitchId, like: Flow) -> Entry | None:
        """Return what a switch should hold in a flow's place."""
        return self._reconciler.desired(switch, like.key)

    def describe(self, entry: Entry) -> str:
        """Describe an entry as the switch would show it."""
        return describe(entry, self.first_table)

    def inspect(self, connection: Connection) -> Audit | None:
        """Begin to read a switch's entries. Return None if it can't be read just now."""
        return self._components.connections.inspect(connection)

    def look_up(self, switch: SwitchId, flow: Flow) -> Lookup | None:
        """Ask a switch about one entry. Return None if it is away or behind."""
        return self._components.connections.requests.look_up(switch, flow)

    # One stream's entries

    def is_being_set_up(self, demand: Demand) -> bool:
        """Return whether a stream is new, or has a join or a repair waiting."""
        is_via_daemon = self._model.sources.is_via_daemon(demand.stream)
        return is_via_daemon or self._model.engine.has_joins_queued(demand) or self._model.engine.awaits_repair(demand)

    def is_written(self, demand: Demand) -> bool:
        """Return whether a stream's entries have been computed since it last changed."""
        return not any(map(self._reconciler.is_marked, self._owners_of(demand)))

    def is_installed(self, demand: Demand) -> bool:
        """Return whether the switches have confirmed all the entries that carry a stream."""
        is_confirmed = self._reconciler.is_confirmed
        return not self.is_being_set_up(demand) and all(map(is_confirmed, self._owners_of(demand)))

    def refusing(self, demand: Demand) -> set[SwitchId]:
        """Return the switches that won't take an entry which a stream needs."""
        return {switch for owner in self._owners_of(demand) for switch in self._reconciler.refusing(owner)}

    def awaited_by(self, demand: Demand) -> set[SwitchId]:
        """Return the switches that went away without confirming one of a stream's entries."""
        waiting = (switch for owner in self._owners_of(demand) for switch in self._reconciler.waiting_for(owner))
        return {switch for switch in waiting if not self._model.switches.is_connected(switch)}

    def is_held_up(self, demand: Demand) -> bool:
        """Return whether a switch refuses a stream's entry or went away without it, or the root seems dead."""
        reconciler = self._reconciler
        for owner in self._owners_of(demand):
            if reconciler.refusing(owner) or not all(
                map(self._model.switches.is_connected, reconciler.waiting_for(owner))
            ):
                return True
        if self._model.switches.is_connected(demand.root):
            return False
        links = self._model.links
        has_lost_links = links.topology.is_lost(demand.root) and any(
            map(links.at, self._model.ports.of_switch(demand.root))
        )
        return has_lost_links or self._model.sources.is_via_daemon(demand.stream)

    def _owners_of(self, demand: Demand) -> Iterator[Owner]:
        return owners_carrying(self._model.engine, demand)

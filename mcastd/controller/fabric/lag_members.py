"""Keeping LAGs up to date with their members, and telling the far end when another member has become the active one."""

from mcastd.controller.events import ActiveMemberChanged, AnnounceHosts, AskHosts, LagProbeReturned
from mcastd.controller.journal import Journal
from mcastd.fabric.events import PortChanged
from mcastd.fabric.lags import Lags
from mcastd.forwarding.model import Model
from mcastd.forwarding.owners import PortBase
from mcastd.model.ports import Port
from mcastd.model.scheduler import Events
from mcastd.southbound.events import Confirmed


class LagMembers:
    """Owns the LAGs that have yet to be queried."""

    def __init__(self, model: Model, lags: Lags, journal: Journal) -> None:
        self._model = model
        self._lags = lags
        self._journal = journal
        self._to_ask: set[Port] = set()  # their active member drops reports until the switch has its new entries

    def on_port(self, change: PortChanged, now: float) -> Events:
        old = change.old and change.old.lag
        new = change.new and change.new.lag
        if not (old or new):
            return self._lags.on_port(change)
        if not (new and change.edge_policy):
            self._to_ask.discard(change.port)
        elif not (change.old_edge_policy or new.is_aggregated):
            self._to_ask.add(change.port)
        if old and new and new.is_aggregated and not old.is_aggregated:
            self._journal.info("LAG uses all of its ports", port=self._model.ports.describe(change.port))
        is_in_use = change.edge_policy and change.old_edge_policy
        is_connected = self._model.switches.is_connected(change.port.switch)
        if not (old and new and is_in_use and is_connected) or new.is_aggregated or new.outlets == old.outlets:
            return None
        return [AnnounceHosts(change.port), ActiveMemberChanged(change.port), AskHosts(change.port, None)]

    def on_probe_returned(self, event: LagProbeReturned, now: float) -> Events:
        changes = self._lags.on_reflection(event.port)
        if changes:
            port = self._model.ports.describe(event.port)
            reason = "its ports hear each other, so the far end does not aggregate them"
            self._journal.warn("LAG uses one port", now, port=port, reason=reason)
        return changes

    def on_confirmed(self, event: Confirmed, now: float) -> Events:
        """Query the hosts behind a LAG that has come into use, now that their answers can be heard.

        The inside hosts are announced too, since outside switches may know them by another member.
        """
        if not (self._to_ask and isinstance(event.owner, PortBase)):
            return None
        member = event.owner.port
        lag = self._model.ports.edge_of(member)
        if lag not in self._to_ask or self._model.ports.outlet(lag) != member.number:
            return None
        self._to_ask.remove(lag)
        return [AnnounceHosts(lag), AskHosts(lag, None)]

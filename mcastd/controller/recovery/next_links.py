"""Where an earlier run's trees go on from each port: over its link, or round a dead link by that link's detour."""

from collections.abc import Collection

from mcastd.forwarding.model import Model
from mcastd.model.ports import Port
from mcastd.model.topology import Link


class NextLinks:
    """Looks ports up in the tables of links and of detours. It keeps no state."""

    def __init__(self, model: Model, awaited: Collection[Port]) -> None:
        self._model = model
        self._detours = model.detours
        self._awaited = awaited

    def leaving(self, port: Port) -> Link | None:
        """Return the link that a frame crosses from a port, or seems to have crossed after its detour."""
        link = self._model.links.leaving(port)
        if link is None and self._is_down(port) and port in self._detours.active:
            return self._detours.active[port].link
        return link

    def is_awaited(self, port: Port) -> bool:
        """Return whether a port may yet prove to lead somewhere, when more switches have connected."""
        if port in self._awaited:
            return True
        may_end_a_detour = bool(self._awaited) and port in self._detours.inherited_ends
        return self._is_down(port) and (port in self._detours.inherited or may_end_a_detour)

    def _is_down(self, port: Port) -> bool:
        """Return whether a port is down, or has been deleted."""
        return self._model.ports.kind(port) is None

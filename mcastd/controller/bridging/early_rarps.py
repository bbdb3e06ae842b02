"""RARPs that came while their port was still being probed.

Such a port floods nothing, and a virtual machine may have sent all of its RARPs before it opens. Other switches would
then go on sending the machine's frames to its old place. So the last RARP is kept, and flooded when the port opens.
"""

from typing import TypeAlias

from mcastd.controller.events import HostHeard, RarpHeard, RarpReleased
from mcastd.fabric.events import PortChanged
from mcastd.forwarding.model import Model
from mcastd.forwarding.owners import PortBase
from mcastd.model.addresses import Mac, Vlan
from mcastd.model.frames import Frame
from mcastd.model.ports import Port, PortKind
from mcastd.model.scheduler import Events
from mcastd.southbound.events import Confirmed
from mcastd.southbound.reconciler import Reconciler

_Sender: TypeAlias = tuple[Mac, Vlan]  # with the VLAN ID on the wire

_MAX_KEPT = 64  # on one port


class EarlyRarps:
    """Owns the RARPs that wait for their ports. A host has one at most, at the port where it last announced itself."""

    def __init__(self, model: Model, reconciler: Reconciler) -> None:
        self._model = model
        self._reconciler = reconciler
        self._kept: dict[Port, dict[_Sender, Frame]] = {}

    def on_rarp(self, event: RarpHeard, now: float) -> None:
        sender = event.frame.source, event.frame.vlan
        for frames in self._kept.values():
            frames.pop(sender, None)
        if self._model.settings.bridges and self._is_opening(event.port):
            frames = self._kept.setdefault(event.port, {})
            if len(frames) < _MAX_KEPT:
                frames[sender] = event.frame

    def on_port(self, change: PortChanged, now: float) -> None:
        if not change.takes_hosts:
            self._kept.pop(change.port, None)

    def on_confirmed(self, event: Confirmed, now: float) -> Events:
        """Learn and announce the hosts of a port that its switch has just opened."""
        if not (self._kept and isinstance(event.owner, PortBase)):
            return None
        port = event.owner.port
        if self._model.ports.kind(port) is not PortKind.EDGE:
            return None
        policy = self._model.ports.policy(port)
        events: list[object] = []
        for frame in self._kept.pop(port, {}).values():
            if policy.admits(frame.vlan):
                events += [HostHeard(port, frame), RarpReleased(port, frame)]
        return events

    def _is_opening(self, port: Port) -> bool:
        """Return whether a port is being probed, or has become an edge and its switch has yet to confirm that."""
        kind = self._model.ports.kind(port)
        if kind is PortKind.EDGE:
            return not self._reconciler.is_confirmed(PortBase(port))
        return kind is PortKind.NEW

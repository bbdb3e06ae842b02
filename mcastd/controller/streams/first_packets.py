"""A new stream's first packets, which the daemon forwards until the switches can carry them.

The root's entry is held back until the stream's trees and viewers are confirmed. Until then its packets keep coming to
the daemon, so viewers miss nothing between the first packet and the rest. Stragglers go only to the viewers of that
time: a later one would get them, and then miss what the root had dropped.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import filterfalse
from typing import TypeAlias

from mcastd.controller.events import PacketToForward
from mcastd.controller.streams.stream_entries import owners_carrying
from mcastd.engine.streams import Demand
from mcastd.fabric.sources import SenderIdentified, StreamForgotten, StreamLearnt
from mcastd.forwarding import streams
from mcastd.forwarding.deliveries import Copy, copy_actions, keeps_priority, served_copies, vlan_in_fabric
from mcastd.forwarding.desired import live_trees
from mcastd.forwarding.entries import Action
from mcastd.forwarding.model import Model
from mcastd.forwarding.owners import Branches, Delivery, Ingress, Owner
from mcastd.model.addresses import group_mac
from mcastd.model.deadlines import Deadlines
from mcastd.model.frames import with_vlan
from mcastd.model.ports import SwitchId
from mcastd.model.queues import KeyQueue
from mcastd.model.scheduler import Events, Priority, Task, queue_task, timer_task
from mcastd.model.streams import Stream
from mcastd.southbound.events import Confirmed
from mcastd.southbound.reconciler import Reconciler
from mcastd.southbound.switches import Switches

_Copies: TypeAlias = dict[SwitchId, list[Copy]]

# A stream stops waiting for switches that have been stuck at this many looks in a row. Counting looks, and not time,
# keeps a daemon that was itself stalled from blaming them.
_LOOK_INTERVAL = 0.25
_STUCK_LOOKS = 4
_STRAGGLER_TIME = 1.0


@dataclass(slots=True)
class _Wait:
    looked_at: float
    stuck_looks: int = 0


class FirstPackets:
    """Owns the streams that go via the daemon, and who their first viewers were for a while afterwards."""

    def __init__(self, model: Model, connections: Switches, reconciler: Reconciler) -> None:
        self._model = model
        self._connections = connections
        self._reconciler = reconciler
        self._via_daemon: dict[Stream, _Wait] = {}
        self._looks: Deadlines[Stream] = Deadlines()
        self._to_check: KeyQueue[Stream] = KeyQueue()
        self._first_viewers: dict[Stream, _Copies] = {}
        self._straggler_timers: Deadlines[Stream] = Deadlines()

    def tasks(self) -> list[Task]:
        return [
            timer_task("look at a new stream", Priority.TIMER, self._looks, self._look),
            timer_task(
                "stop forwarding stragglers", Priority.TIMER, self._straggler_timers, self._forget, routine=True
            ),
            queue_task("release a new stream", Priority.SERVICE, self._to_check, self._release_if_ready),
        ]

    def on_learnt(self, event: StreamLearnt | SenderIdentified, now: float) -> None:
        """Hold a stream back. One that has a new sender may still have the timer of its last release."""
        self._forget(event.stream, now)
        self._via_daemon[event.stream] = _Wait(now)
        self._looks.set(event.stream, now + _LOOK_INTERVAL)
        self._to_check.put(event.stream)

    def on_forgotten(self, event: StreamForgotten, now: float) -> None:
        self._forget(event.stream, now)

    def on_confirmed(self, event: Confirmed, now: float) -> None:
        if not self._via_daemon:
            return
        owner = event.owner
        if isinstance(owner, Branches):
            leg = self._model.engine.leg_of(owner.tag)
            if leg and leg.stream in self._via_daemon:
                self._to_check.put(leg.stream)
        elif isinstance(owner, Delivery | Ingress) and owner.stream in self._via_daemon:
            self._to_check.put(owner.stream)

    def forward(self, event: PacketToForward, now: float) -> None:
        demand = self._model.engine.demands.get(event.stream)
        if demand is None:
            return
        frame = group_mac(event.stream.group) + event.data[6:]  # as the root will write it
        if not keeps_priority(self._model, event.stream):
            frame = with_vlan(frame, event.entry.wire_vlan, event.stream.vlan)
        for switch, actions in self._places(demand):
            if actions:
                self._connections.requests.send_packet(switch, streams.marks(demand.profile) + actions, frame)

    def _places(self, demand: Demand) -> list[tuple[SwitchId, tuple[Action, ...]]]:
        """Return where to hand a packet in: at each egress, or else at the top of its trees."""
        present = self._actions(demand, self._copies(demand))
        if demand.stream in self._via_daemon:
            return list(present.items())
        first_viewers = self._first_viewers.get(demand.stream)
        first = present if first_viewers is None else self._actions(demand, first_viewers)
        if first != present:
            return [(egress, actions) for egress, actions in first.items() if egress in present]
        down_the_trees = streams.root_actions(live_trees(self._model, demand))
        return [(demand.root, present.get(demand.root, ())), (demand.root, down_the_trees)]

    def _copies(self, demand: Demand) -> _Copies:
        egresses = self._model.audience.outputs(demand.stream)
        return {egress: served_copies(self._model, demand, egress) for egress in egresses}

    def _actions(self, demand: Demand, copies: _Copies) -> dict[SwitchId, tuple[Action, ...]]:
        tag = vlan_in_fabric(self._model, demand.stream)
        return {egress: copy_actions(self._model, demand.stream, egress, some, tag) for egress, some in copies.items()}

    def _unconfirmed(self, demand: Demand) -> Iterator[Owner]:
        return filterfalse(self._reconciler.is_confirmed, owners_carrying(self._model.engine, demand))

    def _release_if_ready(self, stream: Stream, now: float) -> Events:
        demand = self._model.engine.demands[stream]
        if any(self._unconfirmed(demand)) or self._model.engine.has_joins_queued(demand):
            return None
        return self._release(demand, now)

    def _look(self, stream: Stream, now: float) -> Events:
        """Release a stream that waits only for stuck switches, which must not keep it on the control channel.

        A switch that is merely busy is waited for, since its viewers would otherwise lose packets.
        """
        demand = self._model.engine.demands[stream]
        wait = self._via_daemon[stream]
        is_stuck = all(self._is_stuck(owner, wait.looked_at) for owner in self._unconfirmed(demand))
        wait.stuck_looks = wait.stuck_looks + 1 if is_stuck and not self._model.engine.has_joins_queued(demand) else 0
        wait.looked_at = now
        if wait.stuck_looks >= _STUCK_LOOKS:
            return self._release(demand, now)
        self._looks.set(stream, now + _LOOK_INTERVAL)
        return self._release_if_ready(stream, now)

    def _is_stuck(self, owner: Owner, since: float) -> bool:
        """Return whether each switch that an owner waits for refuses its entry, or has been silent since then."""
        waiting = set(self._reconciler.waiting_for(owner)).difference(self._reconciler.refusing(owner))
        is_silent = all(self._connections.heard_at(switch) <= since for switch in waiting)
        return is_silent and not self._reconciler.is_marked(owner)

    def _release(self, demand: Demand, now: float) -> Events:
        stream = demand.stream
        self._forget(stream, now)
        self._first_viewers[stream] = self._copies(demand)
        self._straggler_timers.set(stream, now + _STRAGGLER_TIME)
        return self._model.sources.release(stream)

    def _forget(self, stream: Stream, now: float) -> None:
        self._via_daemon.pop(stream, None)
        self._looks.cancel(stream)
        self._to_check.remove(stream)
        self._first_viewers.pop(stream, None)
        self._straggler_timers.cancel(stream)

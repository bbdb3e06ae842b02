"""Choosing a link's detour. This changes nothing."""

from collections.abc import Callable, Container
from typing import NamedTuple

from mcastd.engine.algorithms.detour import Path, way_round
from mcastd.forwarding import group_ids
from mcastd.forwarding.model import Model
from mcastd.model.ports import SwitchId
from mcastd.model.topology import Link


class Rank(NamedTuple):
    """How good a detour is. Less is better."""

    lacks_room: bool  # it has too little free bandwidth for what is reserved on its link
    shares_a_risk: bool
    weight: float


class DetourChoice:
    """Judges and finds the ways round one link, as the model now is."""

    def __init__(self, model: Model, link: Link, full_switches: Container[SwitchId]) -> None:
        self._model = model
        self._link = link
        self._full_switches = full_switches
        self._topology = topology = model.links.topology
        self._reserved = model.engine.reserved(link)
        # Both directions of a link die together, so their detours are in use at the same time.
        opposite = model.detours.of(link.reverse())
        self._opposite_path = opposite.path if opposite else ()
        self._risky = frozenset().union(*(topology.risks[risk] for risk in topology.risks_on(link)))

    def works(self, path: Path) -> bool:
        """Return whether a path would carry frames. It may cross what is drained, or held down."""
        switches = self._model.detours.switches
        has_entries = all(hop.head in switches and hop.head not in self._full_switches for hop in path)
        return self._link.tail in switches and has_entries and self._model.links.are_up(path)

    def is_allowed(self, path: Path) -> bool:
        """Return whether a path keeps to links that are in use, and passes through no switch that is drained."""
        is_in_use = all(hop in self._topology.weights for hop in path)
        return is_in_use and not any(hop.head in self._topology.no_transit for hop in path[:-1])

    def rank(self, path: Path) -> Rank:
        weight = sum(self._topology.weights[hop] for hop in path)
        return Rank(not self.has_room(path), not self._risky.isdisjoint(path), weight)

    def has_room(self, path: Path) -> bool:
        """Return whether a path can take all that is reserved on the link, beside what is reserved on it already."""
        return not self._reserved or all(map(self._has_room, path))

    def best(self) -> Path | None:
        """Return the best path, among switches that can take its entries."""
        link = self._link
        ends_can_change = self._can_change(link.tail) and self._can_change(link.head)
        if not (ends_can_change and all(map(group_ids.can_have_trunk_group, (link.tail_port, link.head_port)))):
            return None
        for needs_room in (True, False) if self._reserved else (False,):
            for avoids_risks in (True, False) if self._risky else (False,):
                if path := way_round(link, self._topology, self._filter(needs_room, avoids_risks)):
                    return path
        return None

    def _filter(self, needs_room: bool, avoids_risks: bool) -> Callable[[Link], bool]:
        def may_take(hop: Link) -> bool:
            if (needs_room and not self._has_room(hop)) or (avoids_risks and hop in self._risky):
                return False
            return hop.tail == self._link.tail or (self._can_change(hop.tail) and hop.tail not in no_transit)

        no_transit = self._topology.no_transit
        return may_take

    def _can_change(self, switch: SwitchId) -> bool:
        is_able = switch in self._model.detours.switches and switch not in self._full_switches
        return is_able and switch not in self._topology.disconnected

    def _has_room(self, hop: Link) -> bool:
        engine = self._model.engine
        room = engine.limit(hop, 1) - engine.reserved(hop)
        if hop in self._opposite_path:
            room -= engine.reserved(self._link.reverse())
        return room >= self._reserved

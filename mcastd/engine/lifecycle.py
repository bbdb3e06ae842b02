"""The life of a stream's legs: they start and end, get another profile, and are paired and unpaired."""

from math import inf

from mcastd.engine.algorithms.routing import routing_named
from mcastd.engine.algorithms.routing.interface import Routing
from mcastd.engine.parts import EngineParts
from mcastd.engine.streams import PROTECTIONS, Demand, Leg
from mcastd.model.ports import SwitchId
from mcastd.model.profiles import Profile
from mcastd.model.streams import Stream


class Lifecycle:
    """Creates and ends each `Demand` and its legs, and brings the other parts into line with each such change."""

    def __init__(self, parts: EngineParts) -> None:
        self.timed: dict[Leg, None] = {}  # the legs that have a `max_delay` or a `max_skew`
        self._parts = parts

    def add(self, stream: Stream, root: SwitchId, profile: Profile, port: int | None, routing: Routing | None) -> None:
        demand = self._parts.demands[stream] = Demand(stream, root, port, profile, PROTECTIONS[profile.protection])
        demand.legs = (Leg(stream, root, demand, routing or routing_named(profile.routing)),)
        if demand.protection.live_trees > 1:
            self._set_live_trees(demand, demand.protection.live_trees)
        for leg in demand.legs:
            self._note_timing(leg)
            self._parts.trees.rebook(leg)

    def remove(self, stream: Stream) -> None:
        demand = self._parts.demands.pop(stream)
        self._unpair(demand.legs[0])
        for leg in demand.legs:
            self._end(leg)

    def withdraw(self, stream: Stream) -> None:
        """Like `remove`, but leave the demand and its legs unchanged, since another engine shares them."""
        parts = self._parts
        for leg in parts.demands.pop(stream).legs:
            self._drop(leg)
        parts.swaps.take_ended()  # no further work may follow from these changes
        parts.trees.take_edited()

    def set_profile(self, demand: Demand, profile: Profile) -> None:
        """Give a stream the legs that a new profile calls for, and drop the plans that were made for the old one."""
        parts = self._parts
        protection = PROTECTIONS[profile.protection]
        if protection.live_trees != demand.protection.live_trees:
            self._set_live_trees(demand, protection.live_trees)
        demand.profile = profile
        demand.protection = protection
        for leg in demand.legs:
            parts.swaps.cancel(leg)
            parts.background_search.forget(leg)
            parts.failover.forget(leg)
            parts.pairs.set_routing(leg, routing_named(profile.routing))
            self._note_timing(leg)
            if not protection.backups:
                parts.trees.drop_backups(leg, parts.trees.all_backups(leg))
            parts.trees.rewrite(leg)
            if not profile.may_refuse:
                parts.refusals.forget(leg)

    def set_colour(self, stream: Stream, colour: int | None) -> None:
        parts = self._parts
        legs = parts.demands[stream].legs
        if len(legs) == 1:
            self._unpair(legs[0])
            took_detours = legs[0].takes_detours
            parts.pairs.set_colour(legs[0], colour)
            if legs[0].takes_detours != took_detours:
                parts.trees.rewrite(legs[0])
            if legs[0].wanted:  # other planes are open to it now
                parts.reviews.ask(legs, search=True)

    def pair(self, red: Stream, blue: Stream) -> None:
        parts = self._parts
        legs = parts.demands[red].legs[0], parts.demands[blue].legs[0]
        if legs[0].twin is not legs[1]:
            for leg in legs:
                self._unpair(leg)
            uncoloured = [leg for leg in legs if leg.takes_detours]
            parts.pairs.couple(*legs)
            for leg in uncoloured:
                parts.trees.rewrite(leg)
            parts.reviews.ask(legs, search=True)
            parts.admission.retry_in_next_round()  # one of the two may now be a second copy

    def _set_live_trees(self, demand: Demand, count: int) -> None:
        """Give a stream a blue leg, or take it away."""
        first = demand.legs[0]
        self._unpair(first)
        if count > 1:
            blue = Leg(demand.stream, demand.root, demand, first.routing)
            demand.legs = first, blue
            self._parts.pairs.couple(first, blue)
        else:
            self._end(demand.legs[1])
            demand.legs = (first,)
            self._parts.pairs.set_colour(first, None)

    def _unpair(self, leg: Leg) -> None:
        if twin := leg.twin:
            self._parts.pairs.part(leg)
            self._parts.reviews.ask([leg, twin], search=True)

    def _end(self, leg: Leg) -> None:
        leg.ended = True
        leg.wanted.clear()
        self._drop(leg)

    def _drop(self, leg: Leg) -> None:
        parts = self._parts
        parts.swaps.cancel(leg)
        self.timed.pop(leg, None)
        for part in (parts.trees, parts.refusals, parts.failover, parts.backups, parts.background_search, parts.upkeep):
            part.forget(leg)

    def _note_timing(self, leg: Leg) -> None:
        if min(leg.profile.max_delay, leg.profile.max_skew) < inf:
            self.timed[leg] = None
        else:
            self.timed.pop(leg, None)

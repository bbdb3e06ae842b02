"""The life of a stream's legs: they start and end, get another profile, and are paired and unpaired."""

from mcastd.engine.algorithms.routing import routing_named
from mcastd.engine.algorithms.routing.interface import Routing
from mcastd.engine.components import EngineComponents
from mcastd.engine.streams import PROTECTIONS, Demand, Leg
from mcastd.model.ports import SwitchId
from mcastd.model.profiles import Profile
from mcastd.model.streams import Stream


class Lifecycle:
    """Creates and ends each `Demand` and its legs, and brings the other components into line with each such change."""

    def __init__(self, components: EngineComponents) -> None:
        self.timed: dict[Leg, None] = {}  # the legs that have a `max_delay` or a `max_skew`
        self._components = components

    def add(self, stream: Stream, root: SwitchId, profile: Profile, port: int | None, routing: Routing | None) -> None:
        demand = self._components.demands[stream] = Demand(stream, root, port, profile, PROTECTIONS[profile.protection])
        demand.legs = (Leg(stream, root, demand, routing or routing_named(profile.routing)),)
        if demand.protection.live_trees > 1:
            self._set_live_trees(demand, demand.protection.live_trees)
        for leg in demand.legs:
            self._note_timing(leg)
            self._components.trees.rebook(leg)

    def remove(self, stream: Stream) -> None:
        demand = self._components.demands.pop(stream)
        self._unpair(demand.legs[0])
        for leg in demand.legs:
            self._end(leg)

    def withdraw(self, stream: Stream) -> None:
        """Like `remove`, but leave the demand and its legs unchanged, since another engine shares them."""
        components = self._components
        for leg in components.demands.pop(stream).legs:
            self._drop(leg)
        components.swaps.take_ended()  # no further work may follow from these changes
        components.trees.take_edited()

    def set_profile(self, demand: Demand, profile: Profile) -> None:
        """Give a stream the legs that a new profile calls for, and drop the plans that were made for the old one."""
        components = self._components
        protection = PROTECTIONS[profile.protection]
        if protection.live_trees != demand.protection.live_trees:
            self._set_live_trees(demand, protection.live_trees)
        demand.profile = profile
        demand.protection = protection
        for leg in demand.legs:
            components.swaps.cancel(leg)
            components.background_search.forget(leg)
            components.failover.forget(leg)
            components.pairs.set_routing(leg, routing_named(profile.routing))
            self._note_timing(leg)
            if not protection.backups:
                components.trees.drop_all_backups(leg)
            components.trees.rewrite(leg)
            if not profile.may_refuse:
                components.refusals.forget(leg)

    def set_colour(self, stream: Stream, colour: int | None) -> None:
        components = self._components
        legs = components.demands[stream].legs
        if len(legs) == 1:
            self._unpair(legs[0])
            took_detours = legs[0].takes_detours
            components.pairs.set_colour(legs[0], colour)
            if legs[0].takes_detours != took_detours:
                components.trees.rewrite(legs[0])
            if legs[0].wanted:  # other planes are open to it now
                components.reviews.ask(legs, search=True)

    def pair(self, red: Stream, blue: Stream) -> None:
        components = self._components
        legs = components.demands[red].legs[0], components.demands[blue].legs[0]
        if legs[0].twin is not legs[1]:
            for leg in legs:
                self._unpair(leg)
            uncoloured = [leg for leg in legs if leg.takes_detours]
            components.pairs.couple(*legs)
            for leg in uncoloured:
                components.trees.rewrite(leg)
            components.reviews.ask(legs, search=True)
            components.admission.retry_in_next_round()  # one of the two may now be a redundant copy

    def _set_live_trees(self, demand: Demand, count: int) -> None:
        """Give a stream a blue leg, or take it away."""
        first = demand.legs[0]
        self._unpair(first)
        if count > 1:
            blue = Leg(demand.stream, demand.root, demand, first.routing)
            demand.legs = first, blue
            self._components.pairs.couple(first, blue)
        else:
            self._end(demand.legs[1])
            demand.legs = (first,)
            self._components.pairs.set_colour(first, None)

    def _unpair(self, leg: Leg) -> None:
        if twin := leg.twin:
            self._components.pairs.uncouple(leg)
            self._components.reviews.ask([leg, twin], search=True)

    def _end(self, leg: Leg) -> None:
        leg.ended = True
        leg.wanted.clear()
        self._drop(leg)

    def _drop(self, leg: Leg) -> None:
        components = self._components
        components.swaps.cancel(leg)
        self.timed.pop(leg, None)
        for component in (
            components.trees,
            components.refusals,
            components.failover,
            components.backups,
            components.background_search,
            components.upkeep,
        ):
            component.forget(leg)

    def _note_timing(self, leg: Leg) -> None:
        if leg.depends_on_delays:
            self.timed[leg] = None
        else:
            self.timed.pop(leg, None)

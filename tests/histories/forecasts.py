"""Holding `whatif` and `risks` to what a failure then does, as the switches' tables show it."""

from collections import Counter

from mcastd.diagnostics import targets
from mcastd.diagnostics.whatif import whatif
from mcastd.engine.algorithms.transit import closed_links
from mcastd.model.planes import PLANES
from tests.histories.history import require, require_equal
from tests.histories.policy import UNTAGGED

_TIME_FOR_SWAPS = 3.0
_PACKET_INTERVAL = 0.5


class Prophecy:
    """What the daemon says of one failure at rest, and what flows before it. A viewer is a stream with a place."""

    def __init__(self, survey, cables, switch=None):
        """`cables` are the one that fails, or all that work of a `switch` that fails."""
        self._survey = survey
        self._scene = scene = survey.scene
        self._cables = sorted(map(sorted, cables))
        self._switch = switch
        self._entries = {stream: (survey.entry_port(stream), survey.entry_frame(stream)) for stream in survey.streams}
        self._drained = self._drained_things()
        self._served = {(stream, place) for stream in survey.streams for place in self._copies(stream)}
        self._hung_on = {viewer: self._hangs_on(*viewer) for viewer in self._served}
        self._stuck = {viewer for viewer in self._served if self._is_stuck(*viewer)}
        end = self._cables[0][0]
        name = hex(switch) if switch else f"{hex(end[0])}:{scene.port_name(end)}"
        world = scene.world
        self._whatif = world.carry_out(whatif(world.queries, targets.find(world.queries, {"a": name})))
        self._risks = [row for row in world.view("risks") if self._is_about_it(row)]

    @property
    def lists_a_risk(self):
        return bool(self._risks)

    def fail(self, in_order=True):
        """Cut the cables. `in_order`, the daemon hears of them in the order that its forecast takes."""
        world = self._scene.world
        for ends in self._cables:
            world.cut(ends)
            if in_order:
                world.hear(ends[0][0])

    def in_the_dark(self):
        """The viewers that have lost their stream, and get no other colour of it."""
        dark = self._dark()
        return {viewer for viewer in dark if not self._has_other_colour(*viewer, dark)}

    def require_fulfilled(self):
        """Wait for the swaps that follow the failure, and compare."""
        world = self._scene.world
        for _ in range(round(_TIME_FOR_SWAPS / _PACKET_INTERVAL)):
            for entry in self._entries.values():  # a sender that paused would lose its stream to any rival
                world.deliver(world.walk([entry], world.now))
            self._scene.run(_PACKET_INTERVAL)
        with_switch = {viewer for viewer in self._served if self._is_on_failed_switch(*viewer)}
        dark = self._dark() - with_switch
        hanging = {viewer for viewer in self._served - with_switch - dark if self._needs_more_drained(*viewer)}
        lost = dark | hanging

        causes = self._causes(self._whatif["streams"], "cut_off")
        require_equal(set(causes), _named(lost | with_switch), "whatif is wrong")
        on_drained = {viewer for viewer, cause in causes.items() if cause == "drained"}
        require_equal(on_drained, _named(hanging), "whatif is wrong about drains")
        listed = self._causes([s for row in self._risks if row["single_point"] for s in row["streams"]], "receivers")
        unsaved = {viewer for viewer in lost if not self._has_other_colour(*viewer, lost | with_switch)}
        require_equal(set(listed), _named(unsaved), "risks is wrong")
        require(listed.items() <= causes.items(), "risks and whatif give different causes", (listed, causes))

    def _dark(self):
        return {(stream, place) for stream, place in self._served if place not in self._copies(stream)}

    def _is_about_it(self, risk):
        if self._switch:
            return risk["kind"] == "switch" and self._survey.switches[risk["name"]] == self._switch
        return risk["kind"] == "link" and self._survey.place(risk["a"], risk["a_port"]) in self._cables[0]

    def _is_on_failed_switch(self, stream, place):
        entry, _ = self._entries[stream]
        return self._switch in (entry[0], place[0])

    def _causes(self, rows, key):
        """The cause of each loss that some rows foretell, for the ports that have a host. Each must have a reason."""
        places = {host.place for host in self._scene.online_hosts()}
        causes = {}
        for row in rows:
            explained = [name for loss in row["losses"] if loss["reason"] for name in loss["receivers"]]
            require(sorted(explained) == sorted(row[key]), "a loss has no reason", row)
            for loss in row["losses"]:
                for name in loss["receivers"]:
                    if (place := self._survey.place(*name.split(":"))) in places:
                        causes[_identity(row), place] = loss["cause"]
        return causes

    def _copies(self, stream, without=()):
        """How many copies of a packet reach each place, with some ports silenced."""
        scene = self._scene
        trace = scene.tracer.follow(*self._entries[stream], scene.world.silent | set(without))
        return {scene.hosts[name].place: len(frames) for name, frames in trace.arrivals.items()}

    # Drains

    def _drained_things(self):
        """The ports that each drained cable, or each switch that is drained of transit, sends on. With that switch."""
        things = [(None, frozenset(ends)) for ends, row in self._survey.links.items() if row["drained"]]
        for drain in self._scene.world.stored.drains:
            if drain.transit:
                things.append((drain.switch, frozenset(p for p in self._scene.world.wires if p[0] == drain.switch)))
        return things

    def _in_the_way_of(self, stream):
        entry, _ = self._entries[stream]
        return [ports for switch, ports in self._drained if switch != entry[0]]

    def _hangs_on(self, stream, place):
        """The drained things that a viewer's packets cross, if it would get none without them."""
        things = self._in_the_way_of(stream)
        if not things or place in self._copies(stream, frozenset().union(*things)):
            return []
        copies = self._copies(stream)[place]
        return [ports for ports in things if self._copies(stream, ports).get(place, 0) < copies]

    def _is_stuck(self, stream, place):
        """Whether a viewer's packets cross something drained that the daemon has taken out of use, for want of room."""
        queries = self._scene.world.queries
        entry, _ = self._entries[stream]
        in_use = set()
        for colour in self._survey.policy.colours(stream):
            topology = queries.topology.open_to(colour and PLANES.index(colour))
            in_use |= topology.weights.keys() - closed_links(entry[0], topology)
        out_of_use = self._scene.world.wires.keys() - {(link.tail, link.tail_port) for link in in_use}
        return bool(self._hung_on[stream, place]) and place not in self._copies(stream, out_of_use)

    def _needs_more_drained(self, stream, place):
        others = [ports for ports in self._in_the_way_of(stream) if ports not in self._hung_on[stream, place]]
        return bool(others) and place not in self._copies(stream, frozenset().union(*others))

    # Pairs

    def _has_other_colour(self, stream, place, lost):
        """Whether a viewer of a paired stream gets its partner: on the same port, or where the manual takes it to."""
        partner = self._partner_of(stream)
        if partner is None:
            return False
        mine = self._wanting(stream)
        theirs = self._wanting(partner)
        if place in theirs:
            return (partner, place) not in lost | self._stuck and place in self._copies(partner)
        my_counts = Counter(switch for switch, _ in mine - theirs)
        their_counts = Counter(switch for switch, _ in theirs - mine)
        switches = {place[0]} | set(their_counts - my_counts if place[0] in my_counts - their_counts else ())
        others = {(partner, other) for other in theirs - mine if other[0] in switches} & (self._served - self._stuck)
        return bool(others) and not others & lost

    def _partner_of(self, stream):
        rows = self._survey.streams
        named = rows[stream]["paired_with"]
        candidates = [other for other, row in rows.items() if named and _identity(row) == _identity(named)]
        return next((other for other in candidates if rows[other]["part"] == rows[stream]["part"]), None)

    def _wanting(self, stream):
        egresses = self._survey.streams[stream]["egresses"]
        return {self._survey.place(egress["switch"], port) for egress in egresses for port in egress["ports"]}


def _identity(row):
    return row["vlan"] or UNTAGGED, row["source"], row["group"]


def _named(viewers):
    """The views don't tell a stream's instances in different parts apart, but their viewers' places do."""
    return {(tuple(stream), place) for stream, place in viewers}

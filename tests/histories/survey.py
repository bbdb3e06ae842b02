"""One look at a fabric that should be at rest: the daemon's views beside the tables, in the tests' own terms."""

from collections import Counter
from functools import cached_property
from math import inf

from tests.histories.history import require
from tests.histories.holds import hold_of
from tests.histories.hosts import stream_frame
from tests.histories.policy import UNTAGGED, Stream, quantity
from tests.histories.tracing import tag_of


class FurtherInstance(Stream):
    """A listed stream that also enters another part. It differs from the others by its `root`."""

    def __eq__(self, other):
        return tuple(self) == tuple(other) and self.root == getattr(other, "root", None)

    def __hash__(self):
        return hash((*self, self.root))


class Survey:
    """Reads each view once, so it holds only until time passes. Ports are (switch, number), as in the World."""

    def __init__(self, scene, policy=None):
        """With another `policy`, rates and capacities are those that it would give."""
        self.scene = scene
        self.policy = policy or scene.policy
        self._view = scene.world.view

    @cached_property
    def switches(self):
        """The number of each switch, by the name that the views use."""
        return {row["name"]: int(row["dpid"], 16) for row in self._view("switches")}

    @cached_property
    def _places(self):
        """A bond stands at the member that its host sends on."""
        places = [*self.scene.places(), *(host.place for host in self.scene.hosts.values() if host.members)]
        return {(place[0], self.scene.port_name(place)): place for place in places}

    def place(self, switch, port):
        """The port that a view names, or None if the fabric has no such port."""
        return self._places.get((self.switches[switch], port))

    @cached_property
    def ports(self):
        rows = self._view("ports")
        real = {(self.switches[row["switch"]], row["number"]): row for row in rows if not row["members"]}
        return real | {self.place(row["switch"], row["port"]): row for row in rows if row["members"]}

    @cached_property
    def links(self):
        """The rows of the links that are up, by their two ports."""
        rows = [row for row in self._view("links") if row["up"]]
        return {(self.place(row["a"], row["a_port"]), self.place(row["b"], row["b_port"])): row for row in rows}

    @cached_property
    def streams(self):
        rows = {}
        for row in self._view("streams"):
            stream = Stream(row["vlan"] or UNTAGGED, row["source"], row["group"])
            if stream in rows:
                stream = FurtherInstance(*stream)
                stream.root = row["root"]
            rows[stream] = row
        return rows

    def instance(self, stream, place):
        """The listed instance of a stream that enters a port's part, or None. No part has two."""
        near = [
            other
            for other, row in self.streams.items()
            if other[:] == stream[:] and self.components[self.switches[row["root"]]] == self.components[place[0]]
        ]
        require(len(near) <= 1, "stream enters one part twice", stream)
        return next(iter(near), None)

    @cached_property
    def members(self):
        """The rows of the members that hosts have made, by port, VLAN and group."""
        rows = [row for row in self._view("members") if row["version"]]
        return {(self.place(row["switch"], row["port"]), row["vlan"] or UNTAGGED, row["group"]): row for row in rows}

    @cached_property
    def learnt_hosts(self):
        """The rows of the learnt hosts, by port, VLAN and MAC."""
        rows = self._view("hosts")
        return {(self.place(row["switch"], row["port"]), row["vlan"] or UNTAGGED, row["mac"]): row for row in rows}

    @cached_property
    def components(self):
        return self.scene.components(self.scene.working_cables())

    @cached_property
    def deliveries(self):
        return self.scene.deliveries()

    def entry_port(self, stream):
        row = self.streams[stream]
        return self.place(row["root"], row["port"])

    @cached_property
    def holds(self):
        return [hold for feed in self.policy.feeds if (hold := hold_of(self.scene, feed))]

    def streams_of(self, hold):
        """The listed streams that a hold covers."""
        return [stream for stream in self.streams if hold.covers(stream, self.entry_port(stream))]

    def hold_without_source(self, stream, place):
        """The hold in a port's part that takes a stream's group from any source, or None."""
        for hold in self.holds:
            is_near = self.components[hold.place[0]] == self.components[place[0]]
            if is_near and hold.feed.source is None and hold.covers(stream, hold.place):
                return hold
        return None

    def hold_on(self, stream):
        return next((hold for hold in self.holds if hold.covers(stream, self.entry_port(stream))), None)

    def is_permanent(self, stream):
        hold = self.hold_on(stream)
        return hold is not None and hold.is_permanent(stream)

    def booked_places(self, stream):
        hold = self.hold_on(stream)
        return hold.receivers if hold else ()

    def is_on_air(self, feed):
        """Whether a feed is one that viewers get. Of a source and its standby, the daemon says which it has chosen."""
        if feed.role not in ("main", "standby"):
            return True
        on_standby = any(row["on_standby"] for row in self._view("channels") if row["name"] == feed.name)
        return on_standby == (feed.role == "standby")

    def served_places(self, stream):
        """The hosts' ports that get a listed stream, or are down and have it held for them."""
        return {self.scene.hosts[name].place for name in self.traces[stream].arrivals} | self._held_while_down(stream)

    def lacks_a_copy(self, stream):
        """Whether some port that gets a listed stream does not get it on each VLAN that it is listed with."""
        arrivals = {self.scene.hosts[name].place: frames for name, frames in self.traces[stream].arrivals.items()}
        for place, viewer in self.viewers_of(stream).items():
            if place in arrivals:
                tags = {self.scene.port_policy(place).tag_of(vlan or UNTAGGED) for vlan in viewer["vlans"]}
                if tags != set(map(tag_of, arrivals[place])):
                    return True
            elif viewer["refused_vlans"]:
                return True
        return False

    def viewers_of(self, stream):
        """The rows of a listed stream's viewers, by port."""
        egresses = self.streams[stream]["egresses"]
        return {self.place(egress["switch"], row["port"]): row for egress in egresses for row in egress["viewers"]}

    def is_superseded(self, stream, place):
        """Whether a relay brings the same source and group to a stream's VLAN, in a port's part."""
        relay = self.policy.relay_into(stream.vlan, stream.group)
        return relay is not None and self.instance(stream.on(relay.from_vlan), place) is not None

    @cached_property
    def down_places(self):
        return {host.place for host in self.scene.hosts.values() if host.place and not host.is_online}

    def _held_while_down(self, stream):
        """No entry names a port that is down. So the stream must reach its switch, and not be refused there."""
        switches = {switch for switch, _ in self.traces[stream].lookups}
        places = set()
        for egress in self.streams[stream]["egresses"]:
            if egress["reached"] and self.switches[egress["switch"]] in switches:
                let_in = set(egress["ports"]) - {refusal["port"] for refusal in egress["refused"]}
                places |= {self.place(egress["switch"], port) for port in let_in}
        return places & self.down_places

    def entry_frame(self, stream):
        """A packet of a listed stream, as its sender would send it. The sender may have stopped."""
        mac = bytes.fromhex(self.streams[stream]["mac"].replace(":", ""))
        tag = self.scene.port_policy(self.entry_port(stream)).tag_of(stream.vlan)
        return stream_frame(mac, stream.source, stream.group, tag)

    @cached_property
    def traces(self):
        """Where a packet of each listed stream goes."""
        trace = self.scene.tracer.trace
        return {stream: trace(self.entry_port(stream), self.entry_frame(stream)) for stream in self.streams}

    def rate(self, stream):
        return self.policy.profile(stream).bandwidth

    @cached_property
    def loads(self):
        """The bits a second that the tables send out of each port, if each stream sends its bandwidth.

        No entry names a port that is down, so its load is what the daemon lists.
        """
        loads = Counter()
        for stream, trace in self.traces.items():
            for place, copies in trace.departures.items():
                loads[place] += copies * self.rate(stream)
        for place in self.down_places:
            loads[place] = self.ports[place]["reserved_bps"][1]
        return +loads

    def capacity(self, place):
        """The bits a second that streams may reserve on a port, in each direction."""
        wires = self.scene.world.wires
        ends = [place, wires[place]] if place in wires else [place]
        slowest = min(self._port_capacity(end) for end in ends)
        return slowest * (1 - self.policy.amount("unicast/reserve", "0%"))

    def room(self, place):
        return self.capacity(place) - self.loads[place]

    def _port_capacity(self, place):
        world = self.scene.world
        configured = self.policy.port(place[0], self.scene.port_name(place)).keys.get("capacity")
        if not configured and place in world.wires:
            configured = self.policy.link(place[0], world.wires[place][0]).get("capacity")
        if configured:
            return quantity(configured)
        return world.port(place).speed * 1000 or inf

    @cached_property
    def has_refusals(self):
        """Whether some viewer waits for a stream, for one of its colours, or for a copy on a further VLAN."""
        if any(viewer["refused_vlans"] for stream in self.streams for viewer in self.viewers_of(stream).values()):
            return True
        egresses = [(row, egress) for row in self.streams.values() for egress in row["egresses"]]
        return any(
            egress["refused"] or (row["bandwidth_bps"] and egress["protected"] is False) for row, egress in egresses
        )

    @cached_property
    def has_ample_room(self):
        """Whether every port could carry every stream, even in the middle of a swap."""
        demand = 0
        for stream in self.streams:
            trees = 3 if self.policy.profile(stream).protection == "dual" else 2
            demand += trees * len(self.policy.viewer_vlans(stream)) * self.rate(stream)
        return not demand or all(demand <= self.capacity(place) for place in self.scene.places())

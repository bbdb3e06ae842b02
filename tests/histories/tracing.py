"""Following a frame through the switches' tables, without sending it."""

from collections import Counter, defaultdict

from tests.support.flow_table import lower_ttl, run_pipeline

_FABRIC_MAC_PREFIX = bytes.fromhex("0e6d65")


class Trace:
    """Where one frame goes."""

    def __init__(self):
        self.arrivals = defaultdict(list)  # the frames that reach each host
        self.departures = Counter()  # how many copies leave by each port
        self.first_rules = []  # the rules that it hits on its first switch
        self.first_outputs = []  # the frames that leave that switch
        self.loops = False
        self.lookups = defaultdict(list)  # its header fields, for each switch and table that looks at it
        self.is_checked = False  # the checks after each flow-mod have seen this trace


class Tracer:
    """Keeps each trace until the wiring changes, or a rule that could match its frame.

    So the checks after a flow-mod follow only the few frames that it concerns.
    """

    def __init__(self, world):
        self._world = world
        self._traces = {}
        self._wiring = None
        self._hosts = {}
        for number, switch in world.switches.items():
            switch.rules.on_change = lambda rule, number=number: self._on_rule(number, rule)

    def notice_wiring(self):
        """Call this after cables, ports or hosts may have changed."""
        world = self._world
        hosts = {place: name for name, host in world.hosts.items() for place in host.members or [host.place]}
        ports = [item for switch in world.switches.values() for item in switch.ports.items()]
        states = [(number, port.carrier, port.live) for number, port in ports]
        wiring = hosts, states, dict(world.wires), set(world.silent)
        if wiring != self._wiring:
            self._wiring = wiring
            self._hosts = hosts
            self._traces.clear()

    def trace(self, place, frame):
        if (place, frame) not in self._traces:
            self._traces[place, frame] = self.follow(place, frame, self._world.silent)
        return self._traces[place, frame]

    def follow(self, place, frame, silent):
        """Trace a frame anew, as if all that leaves by the ports in `silent` were lost."""
        world = self._world
        trace = Trace()
        seen = set()
        waiting = [(place, frame)]
        while waiting:
            arrival = waiting.pop()
            if arrival in seen:
                trace.loops = True
                break
            (number, in_port), frame = arrival
            switch = world.switches[number]
            lookups, outputs = run_pipeline(switch.rules, in_port, frame)
            if not seen:
                trace.first_rules = [rule for _, _, rule in lookups if rule]
                trace.first_outputs = [data for _, data, _ in outputs]
            seen.add(arrival)
            for table, fields, _ in lookups:
                trace.lookups[number, table].append(fields)
            for out_port, data, _ in outputs:
                if out_port not in switch.ports:
                    continue
                out = number, out_port
                trace.departures[out] += 1
                if not switch.ports[out_port].carrier or out in silent:
                    continue
                if out in self._hosts:
                    trace.arrivals[self._hosts[out]].append(data)
                elif out in world.wires:
                    waiting.append((world.wires[out], data))
                for hub in world.hubs:
                    if out in hub:
                        waiting += [(other, data) for other in hub.flood(out, data)[0]]
        return trace

    def _on_rule(self, switch, rule):
        table = switch, rule.table
        for key, trace in list(self._traces.items()):
            if table in trace.lookups and any(map(rule.matches, trace.lookups[table])):
                del self._traces[key]


def tag_of(frame):
    return int.from_bytes(frame[14:16]) & 0xFFF if frame[12:14] == b"\x81\x00" else None


def without_tag(frame):
    return frame if tag_of(frame) is None else frame[:12] + frame[16:]


def most_on_one_vlan(frames):
    """How often the same packet is among the frames that reach one host."""
    return max(Counter(map(tag_of, frames)).values())


def is_routed_copy(frame):
    return frame[6:9] == _FABRIC_MAC_PREFIX


def is_copy_of(frame, sent):
    """Whether a frame is the one that was sent but for its tag, or has the fabric's MAC and a lower TTL as well."""
    if is_routed_copy(frame):
        sent = lower_ttl(sent[:6] + frame[6:12] + sent[12:])
    return without_tag(frame) == without_tag(sent)

"""An ordinary switch outside the fabric. It learns nothing, so it floods every frame."""

import zlib

from tests.support.world import Host

NEAREST_BRIDGE = bytes.fromhex("0180c200000e")


class Hub:
    def __init__(self, world):
        self.bundles = []  # each is a list of places that the hub treats as one port
        self.hosts = []
        self._world = world
        world.hubs.append(self)

    def __contains__(self, place):
        return any(place in bundle for bundle in self.bundles)

    def plug(self, switch, *names, aggregated=False):
        """Give a switch ports that lead here. Returns their places."""
        places = [self._world.add_port(switch, name) for name in names]
        self.bundles += [places] if aggregated else [[place] for place in places]
        return places

    def add_host(self, name):
        host = self._world.hosts[name] = OutsideHost(self._world, name, self, len(self._world.hosts) + 1)
        self.hosts.append(host)
        return host

    def flood(self, sender, frame):
        """Return the places and the hosts that a frame reaches from one place or host."""
        if frame[:6] == NEAREST_BRIDGE:
            return [], []
        places = []
        for bundle in self.bundles:
            working = [place for place in bundle if self._world.port(place).carrier]
            if working and sender not in bundle:
                places.append(working[zlib.crc32(frame) % len(working)])
        return places, [host for host in self.hosts if host is not sender]


class OutsideHost(Host):
    def __init__(self, world, name, hub, number):
        super().__init__(world, name, None, number)
        self._hub = hub

    def reach(self, frame, now=None):
        places, hosts = self._hub.flood(self, frame)
        reached = self._world.walk([(place, frame) for place in places], now)
        for host in hosts:
            reached.setdefault(host.name, []).append(frame)
        return reached

    def emit(self, frame):
        self._world.deliver(self.reach(frame, self._world.now))

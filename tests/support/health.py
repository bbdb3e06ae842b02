"""Steps for tests of alarms: steady traffic on the virtual clock, and links that lose some of it."""

import random

from mcastd.diagnostics.why.answer import why

TICK = 0.05


class Traffic:
    """Senders that keep their rates while the world runs."""

    def __init__(self, world):
        self.world = world
        self._streams = {}  # by host and frame: the rate, and the packets that are due

    def start(self, host, group, rate=20, **options):
        self._streams[host, group] = [self.world.hosts[host].frame(group, **options), rate, 0.0]

    def stop(self, host, group):
        del self._streams[host, group]

    def send_due(self):
        for (host, _), stream in self._streams.items():
            count, stream[2] = divmod(stream[2] + stream[1] * TICK + 1e-9, 1)
            for _ in range(int(count)):
                self.world.hosts[host].emit(stream[0])

    def run(self, seconds):
        for _ in range(round(seconds / TICK)):
            self.send_due()
            self.world.run(TICK)

    def until(self, condition, seconds):
        """Run until a condition holds, and return how long that took."""
        began = self.world.now
        while not condition():
            assert self.world.now < began + seconds, f"not within {seconds} s: {self.world.view('alarms')}"
            self.run(2 * TICK)
        return self.world.now - began

    def until_alarms(self, *kinds, within):
        return self.until(lambda: alarm_kinds(self.world) == sorted(kinds), within)

    def why(self, **query):
        """Ask `why`, and send meanwhile."""
        procedure = why(self.world.queries, {key: str(value) for key, value in query.items()}, lambda: self.world.now)
        next_tick = self.world.now
        try:
            while True:
                end = self.world.now + next(procedure)
                while self.world.now < end:
                    if self.world.now >= next_tick:
                        self.send_due()
                        next_tick += TICK
                    self.world.run(max(1e-6, min(end, next_tick) - self.world.now))
        except StopIteration as done:
            return done.value


def alarm_kinds(world):
    return sorted(alarm["kind"] for alarm in world.view("alarms"))


def alarm(world, kind):
    (found,) = [alarm for alarm in world.view("alarms") if alarm["kind"] == kind]
    return found


def alarm_events(world):
    """Each as a sign and its kind, such as "+link-down"."""
    signs = {"alarm-raised": "+", "alarm-cleared": "-"}
    return [signs[event["kind"]] + event["alarm"] for event in world.view("events") if event["kind"] in signs]


def lose(world, place, share, only=lambda frame: frame[12:14] != b"\x88\xcc"):
    """Have a port lose a share of what it sends. By default probes pass, so that the link stays up."""
    chance = random.Random(0)
    world.losses[place] = lambda frame: only(frame) and chance.random() < share

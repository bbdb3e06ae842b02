"""Steps for tests that run once for IGMP and once for MLD. Sources are letters, h1 sends, and h2 listens."""

from typing import NamedTuple

from mcastd.diagnostics.doctor.report import doctor
from mcastd.lab import shapes
from tests.support import packets
from tests.support.world import World


class Family(NamedTuple):
    protocol: str
    group: str
    ssm: str
    hosts: str  # a host's address, but for its last number
    neighbours: str  # the same, for the source of a report or query
    nobody: str
    querier_key: str

    def other(self, number):
        return self.group[:-1] + str(number)


V4 = Family("IGMP", "239.1.1.1", "232.1.1.1", "10.0.0.", "10.0.0.", "0.0.0.0", "querier_address")
V6 = Family("MLD", "ff05::1:1", "ff35::8000:1", "fd00::", "fe80::", "::", "mld_querier_address")
LETTERS = dict(zip("abcdez", range(1, 7), strict=True))


def findings(world):
    """The checks that `doctor` fails."""
    return {finding["check"] for finding in world.carry_out(doctor(world.queries, {}, []))["findings"]}


def build(config=""):
    """These tests wait out minutes of timers, in which probes and counters would be nearly all the work."""
    seldom = 'sources.idle_timeout = "1h"\nprotection.probe_interval = "60s"\nmeasure.interval = "1h"\n'
    return World(shapes.ring(3), config=seldom + config)


def port(settings, name="s2-h2"):
    return f'[[port]]\nname = "{name}"\n{settings}\n'


def sources(ip, letters):
    return [f"{ip.hosts}10{LETTERS[letter]}" for letter in letters]


def send(world, ip, letters="a", group=None, sender="h1", **options):
    for source in sources(ip, letters):
        world.hosts[sender].send(group or ip.group, source=source, **options)
    world.settle()


def arriving(world, ip, letters="a", group=None, at="h2"):
    return "".join(
        letter
        for letter in letters
        if at in world.viewers(world.hosts["h1"], group or ip.group, source=sources(ip, letter)[0])
    )


def tell(world, ip, kind, letters="", group=None, host=9, at="h2"):
    source = ip.neighbours + str(host) if host else ip.nobody
    world.hosts[at].emit(packets.v3_report((kind, group or ip.group, sources(ip, letters)), source=source))
    world.drain()


def emit(world, frame, at="h2"):
    world.hosts[at].emit(frame)
    world.drain()


def heard(world, ip, kind, at="h2"):
    """What has come since the last call."""
    host = world.hosts[at]
    found = [message for message in host.heard if message.kind in kind and (":" in message.source) == (ip is V6)]
    host.heard.clear()
    return found


def records(world, ip, at="h3"):
    return [record for message in heard(world, ip, "report", at) for record in message.records]


def port_row(world, name="s2-h2"):
    return next(row for row in world.view("ports") if row["port"] == name)

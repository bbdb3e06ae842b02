"""What the in-memory tests of PIM share. h1 is an upstream router, h2 a host, and h3 another router."""

from typing import NamedTuple

import pytest

from mcastd.diagnostics.doctor.report import doctor
from mcastd.diagnostics.why.answer import why
from tests.support import pim
from tests.support.pim import Router, pim_port, run
from tests.support.reports import build

SELDOM = 'sources.idle_timeout = "1h"\nprotection.probe_interval = "60s"\nmeasure.interval = "1h"\n'  # as `build` has


class Addresses(NamedTuple):
    suffix: str  # of the config's keys
    link: str  # a router's or mcastd's address, but for its last number
    rp: str
    far: str  # the same, of a sender behind a router
    near: str  # a sender on the routers' subnet
    group: str
    ssm: str

    @property
    def own(self):
        return self.link + "2"

    def port(self, name="s1-h1", other="", own=2, **keys):
        keys = {"address" + self.suffix: f"{self.link}{own}", "rp" + self.suffix: keys.pop("rp", self.rp)} | keys
        return pim_port(name, other, **keys)

    def secondary(self, number):
        return [f"fd09::{number}"] if self.suffix else []

    def router(self, world, name="h1", number=1, **options):
        router = Router(world, name, f"{self.link}{number}", secondary=self.secondary(number), **options).start()
        run(world, 1)
        return router


V4 = Addresses("", "10.9.0.", "10.9.9.9", "10.7.0.", "10.9.0.77", "239.1.1.1", "232.1.1.1")
V6 = Addresses("6", "fe80::9:", "fd99::9", "fd07::", "fd09::77", "ff05::1:1", "ff35::8000:1")
G, RP, A, B = V4.group, V4.rp, V4.far + "1", V4.far + "2"
SHARED = G, "*", RP


both_ip_versions = pytest.mark.parametrize("ip", [V4, V6], ids=["IPv4", "IPv6"])


def reload(world, config):
    world.reload(SELDOM + config)
    run(world, 1)


def viewers(world, source, group=G, sender="h2", **options):
    world.hosts[sender].send(group, source=source, **options)
    run(world, 0.3)
    return world.viewers(world.hosts[sender], group, source=source, **options)


def join_prunes(router):
    """The groups' entries that a router has heard since the last call."""
    found = [group for message in router.messages if isinstance(message, pim.JoinPrune) for group in message.groups]
    router.messages.clear()
    return found


def watching(config, **options):
    """A world in which h2 has joined G, and its router h1."""
    world = build(config)
    router = V4.router(world, **options)
    world.hosts["h2"].join(G)
    run(world, 1)
    return world, router


def findings(world):
    found = world.carry_out(doctor(world.queries, {}, []))["findings"]
    return {each["check"]: each for each in found if each["check"].startswith("pim")}


def ask_why(world, host, group=G):
    return world.carry_out(why(world.queries, {"host": host, "group": group}, lambda: world.now))

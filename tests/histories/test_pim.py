"""Random histories of PIM neighbours. They have a generator and an oracle of their own.

h1 and h2 are upstream routers, h3 is a downstream router, h4 and h5 are viewers, and h6 sends. At rest, one upstream
router has been asked for exactly what is wanted, and each port gets exactly what it is owed. A restart of the daemon
must change neither at any moment.
"""

import os
import random
from itertools import product

import pytest

from mcastd.lab import shapes
from tests.histories.generating import parse_seeds
from tests.support import pim
from tests.support.pim import Router, run
from tests.support.pim_worlds import SELDOM, V4, V6
from tests.support.world import World

SEEDS = parse_seeds(os.environ.get("MCASTD_PIM_HISTORIES", "4"))
STEPS = 30
SHAPE = shapes.from_links((1, 2), (2, 3), (3, 1))  # no one link splits it
NUMBERS = {"h1": 11, "h2": 12, "h3": 13}  # of the routers' addresses
HOLDTIME = 35


class Story:
    """A world, and what the test itself knows of it: the config, the routers that run, and everyone's joins."""

    def __init__(self, seed):
        self.chance = chance = random.Random(seed)
        self.ip = ip = chance.choice([V4, V6])
        self.groups = [ip.group, ip.group[:-1] + "2", ip.ssm]
        self.sources = [ip.far + "1", ip.far + "2", ip.near]
        self.draw_config()
        hosts = {f"h{number}": chance.choice([1, 2, 3]) for number in range(1, 7)}
        self.world = world = World(SHAPE, hosts, self.config(), seed)
        self.routers = {}
        for name, number in NUMBERS.items():
            options = {"holdtime": HOLDTIME, "priority": chance.choice([1, 1, 5]), "secondary": ip.secondary(number)}
            self.routers[name] = Router(world, name, f"{ip.link}{number}", **options).start()
        self.cut = None
        for source, group in self.flows():
            world.hosts["h6"].send(group, source=source)

    def draw_config(self):
        self.has_rp = self.chance.random() < 0.75
        self.upstream = self.chance.choice([None, ["h1", "h2"], ["h2", "h1"], ["h2"]])

    def config(self):
        ip = self.ip
        keys = {"rp": ip.rp if self.has_rp else None}
        keys["upstream"] = self.upstream and [f"{ip.link}{NUMBERS[name]}" for name in self.upstream]
        ports = ip.port("*-h1", own=4, **keys) + ip.port("*-h2", own=5, **keys) + ip.port("*-h3", upstream=[])
        return SELDOM + ports

    def flows(self):
        return product(self.sources, self.groups)

    # The oracle

    def best(self, names):
        """Return the one of these routers that is their DR."""
        running = [name for name in names if self.routers[name].is_running]
        return max(running, key=lambda name: (self.routers[name].options["priority"], NUMBERS[name]), default=None)

    def chosen(self):
        if self.upstream is None:
            return self.best(["h1", "h2"])
        return next((name for name in self.upstream if self.routers[name].is_running), None)

    def joiners(self, source, group):
        """Return those that want a stream, each with whether its join names the source."""
        viewers = [self.world.hosts[name] for name in ("h4", "h5")]
        found = {host.name: not host.wishes[group, None][0] for host in viewers if host.wants(source, group)}
        entries = self.routers["h3"].own.get((group, self.ip.own), ())
        has_shared = ("*", self.ip.rp) in entries
        if ("S", source) in entries or (has_shared and ("rpt", source) not in entries):
            found["h3"] = not has_shared
        return found

    def check(self):
        chosen = self.chosen()
        for source, group in self.flows():
            joiners = self.joiners(source, group)
            owed = {*joiners, self.best(NUMBERS) if source == self.ip.near else None} - {None}
            assert self.world.viewers(self.world.hosts["h6"], group, source=source) == owed, (source, group)
            is_asked_for = bool(joiners) if self.has_rp else any(joiners.values())
            forwarding = [name for name, router in self.routers.items() if router.forwards(source, group)]
            assert forwarding == ([chosen] if chosen and is_asked_for else []), (source, group)

    def check_at_rest(self):
        run(self.world, 7)
        self.check()
        self.world.check_tables()

    # Operations

    def some_sources(self):
        return self.chance.sample(self.sources, self.chance.randint(0, 2))

    def report(self):
        host = self.world.hosts[self.chance.choice(["h4", "h5"])]
        group = self.chance.choice(self.groups)
        if (group, None) in host.wishes and self.chance.random() < 0.5:
            host.leave(group)
        elif group == self.ip.ssm or self.chance.random() < 0.4:
            host.join(group, include=self.some_sources() or self.sources[:1])
        else:
            host.join(group, exclude=self.some_sources())

    def join_downstream(self):
        group = self.chance.choice(self.groups)
        entries = [("S", source) for source in self.some_sources()]
        if group != self.ip.ssm and self.chance.random() < 0.5:
            entries += [("*", self.ip.rp), *(("rpt", source) for source in self.some_sources())]
        if self.routers["h3"].is_running:
            self.routers["h3"].ask(self.ip.own, group, *entries)

    def stop_a_router(self):
        router = self.routers[self.chance.choice(list(NUMBERS))]
        how = self.chance.choice(["goodbye", "silence", "carrier"])
        router.stop(goodbye=how == "goodbye")
        if how == "carrier":
            self.world.cut([router.place])
        elif how == "silence":
            run(self.world, HOLDTIME)

    def start_a_router(self):
        router = self.routers[self.chance.choice(list(NUMBERS))]
        self.world.mend([router.place])
        router.start()

    def send_rubbish(self):
        router = self.routers[self.chance.choice(list(NUMBERS))]
        whole = pim.join_prune(self.ip.own, (self.ip.group, [("S", self.sources[0])], [("*", self.ip.rp)]))
        self.world.walk(
            [(router.place, pim.frame(router.address, whole[: -self.chance.randint(1, 20)]))], self.world.now
        )

    def cut_or_mend(self):
        if self.cut:
            self.world.mend(self.cut)
            self.cut = None
            run(self.world, 30)  # until it is no longer held down
        else:
            self.cut = self.chance.choice(self.world.cables)
            self.world.cut(self.cut)

    def reload(self):
        self.draw_config()
        self.world.reload(self.config())

    def wait(self):
        run(self.world, 215)

    def restart(self):
        self.world.after_each_change = self.check
        if self.chance.random() < 0.5:
            self.world.take_over(self.config())
        else:
            self.world.restart(self.config(), settle=False)
        run(self.world, 15)
        self.world.after_each_change = lambda: None


OPERATIONS = {
    Story.report: 8,
    Story.join_downstream: 6,
    Story.stop_a_router: 2,
    Story.start_a_router: 4,
    Story.send_rubbish: 1,
    Story.cut_or_mend: 1,
    Story.reload: 2,
    Story.wait: 0.5,
    Story.restart: 2,
}


@pytest.mark.parametrize("seed", SEEDS)
def test_random_history_of_pim(seed):
    story = Story(seed)
    story.check_at_rest()
    for operation in story.chance.choices(list(OPERATIONS), list(OPERATIONS.values()), k=STEPS):
        print(operation.__name__, story.upstream, story.has_rp)  # shown if the test fails
        operation(story)
        story.check_at_rest()

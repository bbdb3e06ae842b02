"""Cuts while no daemon runs, and the other things that concern detours.

They are laid over a finished history, and drawn apart, so a seed keeps all else that it has drawn.
"""

import random
from itertools import combinations, permutations

from tests.histories import operations
from tests.histories.checks import safety
from tests.histories.checks.detours import cut_unnoticed
from tests.histories.config import changed, is_valid
from tests.histories.experiments import keeping, leave_rest, of_unreserved_streams
from tests.histories.history import require
from tests.histories.registry import experiment, operation
from tests.histories.resting import come_to_rest

_SHARE_OF_SEEDS = 0.5
_LACKS = "has_groups", "sets_in_port"


@operation("cuts", 0)
def outage(scene, changes, absent=()):
    """The daemon dies in the midst of its work. Cables are cut and mended, and then a new daemon starts."""
    _change_cables_without_daemon(scene, changes)
    operations.restart(scene, absent)


@experiment("cuts", 0)
def outage_at_rest(scene, changes, absent=()):
    """No two cuts make a loop or a duplicate. A daemon that returns to one cut takes no packet from any viewer."""
    before = come_to_rest(scene)
    _check_pairs_of_cuts(before)
    working = set(scene.working_cables())
    leave_rest(scene, "outage")
    _change_cables_without_daemon(scene, changes)
    is_one_change = len(working ^ set(scene.working_cables())) <= 1
    served = of_unreserved_streams(scene, scene.deliveries() & before.deliveries) if is_one_change else set()
    with keeping(scene, served, "return from an outage takes packets"):
        scene.start_daemon(absent)
        scene.run(1.5 if absent else 0)
        come_to_rest(scene)


@operation("wiped switches", 0)
def replace_switch(scene, switch, lack=None):
    """Another model takes a switch's place, with empty tables. It may lack one thing that detours need."""
    if switch in scene.world.switches:
        for ability in _LACKS:
            setattr(scene.world.switches[switch], ability, ability != lack)
        scene.old_trees.pop(switch, None)
        operations.wipe(scene, switch)


def _change_cables_without_daemon(scene, changes):
    """Each change is "cut" or "mend", with a cable. What the daemon had yet to deliver is lost with it."""
    scene.recent.operations.add("restart")
    scene.world.channels.clear()
    for name, cable in changes:
        getattr(operations, name)(scene, cable)
        scene.note_changes()
        safety.check_streams(scene)
        safety.check_floods_and_unicast(scene)
        if not scene.floods_may_loop:
            for place, frame in _unicast_frames(scene):
                _require_no_loop(scene.tracer.trace(place, frame), 1, (place, changes))


def _check_pairs_of_cuts(survey):
    """Follow every stream, and a frame between any two hosts, with each pair of cables cut that could concern it."""
    scene = survey.scene
    frames = [(survey.entry_port(stream), survey.entry_frame(stream)) for stream in survey.streams]
    pairs = list(combinations(scene.working_cables(), 2))
    for place, frame in [*frames, *([] if scene.floods_may_loop else _unicast_frames(scene))]:
        whole = scene.tracer.trace(place, frame)
        copies = max(map(len, whole.arrivals.values()), default=1)
        for first, second in pairs:
            if not whole.departures.keys().isdisjoint([*first, *second]):
                with cut_unnoticed(scene, first, second):
                    trace = scene.tracer.follow(place, frame, scene.world.silent)
                _require_no_loop(trace, copies, (place, first, second))


def _unicast_frames(scene):
    pairs = permutations(scene.online_hosts(), 2)
    return [(sender.place, safety.plain_frame(receiver.mac, sender.mac)) for sender, receiver in pairs]


def _require_no_loop(trace, copies, where):
    require(not trace.loops, "frame loops without the daemon", where)
    require(all(len(frames) <= copies for frames in trace.arrivals.values()), "duplicate without the daemon", where)


# The overlay


def has_outages(seed):
    return random.Random(f"has outages {seed}").random() < _SHARE_OF_SEEDS


def with_outages(history, draw):
    """Return the history with outages, and perhaps with streams that have no backups and switches that lack groups."""
    overlay = _Overlay(history, draw)
    played = list(history.operations)
    config = overlay.config()
    for added in overlay.operations(config):
        played.insert(overlay.position(len(played)), added)
    return history._replace(config=config, operations=played)


class _Overlay:
    """Makes the random choices about one history's detours."""

    def __init__(self, history, draw):
        self._random = random.Random(f"detours {history.seed}")
        self._history = history
        self._draw = draw  # only for what it has drawn already

    def config(self):
        """Some groups that have no protection of their own choosing get "detour"."""
        config = self._history.config
        for group in self._draw.groups:
            wider = changed({f"profile/{group}/protection": "detour"}, config)
            if self._random.random() < 0.5 and is_valid(wider):
                config = wider
        return config

    def operations(self, config):
        """A config without detours may have no profile that needs them, so a reload changes both."""
        added = [self._outage("outage") for _ in range(self._random.randint(1, 2))]
        if not self._draw.has("outside"):
            added += [self._outage("outage_at_rest") for _ in range(self._random.randint(1, 2))]
        if self._random.random() < 0.3:
            detoured = {path: value for path, value in config.items() if value == "detour"}
            added.append(("reload", {"protection/detours": False} | dict.fromkeys(detoured)))
            added.append(("reload", {"protection/detours": None} | detoured))
        if self._random.random() < 0.25:
            switch = self._random.choice(self._draw.switches)
            added.append(("replace_switch", switch, self._random.choice(_LACKS)))
            if self._random.random() < 0.5:
                added.append(("replace_switch", switch, None))
        return added

    def position(self, count):
        """Any place after the first joins and packets, and before the last experiment."""
        return self._random.randrange(8, count)

    def _outage(self, name):
        cables = self._history.cables
        first, second, third = (self._random.choice(cables) for _ in range(3))
        changes = self._random.choice(
            [
                [("cut", first)],
                [("cut", first)],
                [("cut", first), ("cut", second)],
                [("cut", first), ("cut", second), ("mend", first)],
                [("mend", cable) for cable in cables] + [("cut", third)],
            ]
        )
        absent = self._random.choice([[], [], [self._random.choice(self._draw.switches)]])
        return name, changes, absent

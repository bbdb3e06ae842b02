"""Histories that are kept as they are, each under a name that says what must hold.

To add one, paste what `python -m tests.histories --shrink SEED` prints.
"""

import pytest

from tests.histories.history import History
from tests.histories.running import play

G = "239.1.0.1"

REGRESSIONS = {
    "an earlier run's next hop does not return with its trunk": History(
        cables=["1-2", "1-2b"],
        hosts={"h1": 1},
        config={"membership/flooded_groups": ["ff05::1:1"]},
        operations=[
            ("send", "h1", "ff05::1:1"),
            ("rest",),
            ("restart", []),
            ("cut", "1-2"),
            ("run", 0.12),
            ("mend", "1-2"),
            ("run", 0.01),
        ],
        seed=1663,
    ),
    "a switch that calls twice with other ports replaces its dead connection": History(
        cables=["1-2"],
        hosts={"h5": 2},
        config={},
        operations=[("wipe", 2), ("delete_port", "h5"), ("run", 0.01), ("wipe", 2), ("cut_at_rest", "1-2")],
        seed=548,
    ),
    "both colours are new once the only viewer has been cut off": History(
        cables=["1-2", "1-3", "2-4", "4-5"],
        hosts={"h1": 2, "h2": 5, "h4": 1, "h5": 3},
        config={"profile/239.1.0.1/protection": "dual"},
        operations=[
            ("join", "h2", G),
            ("send", "h1", G),
            ("join", "h4", G),
            ("step", 3),
            ("kill_switch", 5),
            ("rest",),
        ],
    ),
    "a stream follows its sender to another port": History(
        cables=["1-2"],
        hosts={"h1": 1, "h2": 2, "h3": 1},
        config={},
        operations=[
            ("send", "h1", "239.1.0.1", None),
            ("move_sender", "h1", "h2"),
            ("join", "h3", "239.1.0.1", None),
            ("verify",),
        ],
        seed=0,
    ),
    "a paired l2bm leg does not swap for ever": History(
        cables=["3-4", "1-2b", "1-4", "2-3"],
        hosts={"h1": 4, "h2": 2},
        config={
            "profile/239.1.0.2/routing": "l2bm",
            "profile/239.1.0.2/bandwidth": "5Mbps",
            "profile/239.1.0.2/pair": ["239.2.0.2"],
        },
        operations=[("send", "h1", "239.2.0.2"), ("join", "h2", "239.2.0.2"), ("send", "h2", "239.1.0.2"), ("rest",)],
    ),
    "a viewer on a former trunk is admitted": History(
        cables=["1-2"],
        hosts={"h1": 1, "h2": 2},
        config={"profile/239.1.0.1/bandwidth": "5Mbps"},
        operations=[("plug_into_trunk", "h2", "1-2", 0, False), ("join", "h2", G), ("send", "h1", G), ("rest",)],
    ),
    "a host may take a trunk of a recovered tree while the root is awaited": History(
        cables=["1-2", "2-3"],
        hosts={"h1": 1, "h2": 1, "h3": 3},
        config={},
        operations=[
            ("join", "h3", G),
            ("send", "h1", G),
            ("rest",),
            ("restart", [1]),
            ("run", 0.12),
            ("plug_into_trunk", "h2", "2-3", 0, False),
            ("step", 40),
        ],
    ),
    "a reload may flood the group of a running stream": History(
        cables=["1-2"],
        hosts={"h1": 1, "h2": 2},
        config={},
        operations=[("send", "h1", G), ("rest",), ("reload_at_rest", {"membership/flooded_groups": [G]})],
    ),
    "a renamed port takes the policy of its new name": History(
        cables=["1-2"],
        hosts={"h1": 1, "h2": 2},
        config={"port/*-h1/access": 10},
        operations=[("rename_port", "h2", "h1"), ("rest",)],
    ),
    "a port may swap numbers with a trunk that BFD holds down": History(
        cables=["3-5"],
        hosts={"h3": 5},
        config={},
        operations=[("set_bfd", "3-5", False), ("swap_numbers", 5, 1, 2), ("rest",)],
    ),
    "parallel trunks may swap numbers": History(
        cables=["1-2", "1-2b"],
        hosts={},
        config={},
        operations=[("swap_numbers", 2, 0, 1), ("rest",)],
    ),
    "a restart at the limit of members keeps the same viewers": History(
        cables=[],
        hosts={"h1": 1, "h2": 1, "h4": 2, "h5": 1},
        config={"port/*-h*/access": 10, "membership/max_groups": 2},
        operations=[
            ("send", "h2", "239.1.0.2"),
            ("join", "h5", "239.1.0.2"),
            ("join", "h1", G),
            ("join", "h4", G),
            ("restart_at_rest", [1, 2]),
        ],
    ),
    "a tree with an awaited branch may lose its last viewer": History(
        cables=["1-2", "2-3"],
        hosts={"h2": 3, "h3": 1},
        config={"port/*-h3/static": [{"group": G}]},
        operations=[("send", "h2", G), ("run", 0.01), ("restart", [1]), ("run", 0.7), ("cut", "2-3"), ("run", 0)],
    ),
    "a leave while the root is away is pruned on its return": History(
        cables=["1-3", "2-3"],
        hosts={"h2": 3, "h3": 1, "h4": 3},
        config={},
        operations=[
            ("join", "h3", G, None, "exclude", ["10.0.0.1"]),
            ("send", "h2", G),
            ("join", "h4", G),
            ("leave", "h3", G),
            ("run", 0),
            ("swap_numbers", 3, 5, 3),
            ("run", 0.7),
            ("verify",),
        ],
    ),
    "a host with a trunk's number gets no tagged frame": History(
        cables=["1-2", "2-3"],
        hosts={"h1": 2, "h2": 2, "h4": 3},
        config={"port/*-h4/static": [{"group": "239.1.0.0/16"}]},
        operations=[("send", "h1", G), ("swap_numbers", 2, 3, 2), ("rest",), ("swap_numbers", 2, 1, 2), ("rest",)],
    ),
    "a join is served again when its group leaves the SSM range": History(
        cables=["3-5"],
        hosts={"h1": 5, "h2": 3},
        config={},
        operations=[
            ("send", "h2", G),
            ("join", "h1", G),
            ("reload_at_rest", {"membership/ssm_ranges": ["232.0.0.0/8", "239.1.0.0/24"]}),
            ("join", "h1", "232.1.0.1"),
            ("reload_at_rest", {"membership/ssm_ranges": None}),
        ],
    ),
    "a late switch's viewer displaces no other that was served": History(
        cables=[],
        hosts={"h1": 3, "h2": 1, "h4": 2, "h5": 3},
        config={"membership/max_groups": 2},
        operations=[
            ("join", "h5", "ff05::1:1"),
            ("join", "h1", "239.129.0.1"),
            ("join", "h4", "ff05::1:1"),
            ("send", "h1", "ff05::1:1"),
            ("restart_at_rest", [2, 4]),
        ],
    ),
    "a refused viewer that loses its path is not called admitted": History(
        cables=["2-4", "4-5"],
        hosts={"h1": 2, "h3": 5},
        config={"profile/239.1.0.0/24/bandwidth": "6Mbps", "link/2-4/capacity": "5Mbps"},
        operations=[
            ("join", "h3", "239.1.0.3"),
            ("send", "h1", "239.1.0.3"),
            ("cut_at_rest", "2-4"),
            ("reload_at_rest", {}),
        ],
    ),
    "a restart at the limit of sources keeps the same viewers": History(
        cables=[],
        hosts={"h2": 4, "h6": 4},
        config={"membership/max_sources_per_port": 1},
        operations=[
            ("join", "h6", "ff05::1:1", None, "include", ["fd00::2"]),
            ("send", "h2", "ff05::1:1"),
            ("join", "h6", "239.129.0.1", None, "include", ["10.0.0.1"]),
            ("restart_at_rest", [4]),
        ],
    ),
    "a colour that is stuck on a drained link protects nobody": History(
        cables=["3-4", "1-2", "1-5", "1-4", "3-5"],
        hosts={"h1": 2, "h2": 1, "h3": 3, "h4": 3, "h6": 3},
        config={
            "profile/239.129.0.1/bandwidth": "4Mbps",
            "profile/239.1.0.2/bandwidth": "2Mbps",
            "profile/239.2.0.2/bandwidth": "5Mbps",
            "profile/239.1.0.2/pair": ["239.2.0.2"],
        },
        operations=[
            ("join", "h6", "239.1.0.2"),
            ("join", "h4", "239.2.0.2"),
            ("join", "h3", "239.129.0.1"),
            ("send", "h1", "239.2.0.2"),
            ("send", "h2", "239.129.0.1"),
            ("send", "h1", "239.1.0.2"),
            ("rest",),
            ("drain", 3),
            ("cut_at_rest", "1-4"),
        ],
        seed=316,
    ),
    "a new queue reaches a tree that is draining": History(
        cables=["1-2", "2-4"],
        hosts={"h1": 4, "h5": 1},
        config={},
        operations=[
            ("send", "h1", G),
            ("join", "h5", G),
            ("run", 0.01),
            ("cut", "1-2"),
            ("run", 0),
            ("reload", {"profile/239.1.0.0/24/queue": 1}),
            ("run", 0),
        ],
    ),
    "an any-source join ends when its source-specific group is no longer flooded": History(
        cables=[],
        hosts={"old1": 2, "h3": 4},
        config={"membership/flooded_groups": ["232.1.0.1"]},
        operations=[
            ("send", "old1", "232.1.0.1", None),
            ("join", "h3", "232.1.0.1", None),
            ("reload_at_rest", {"membership/flooded_groups": ["239.1.0.1"]}),
        ],
        seed=712,
    ),
    "a restart keeps floods on a drained link that is the only way": History(
        cables=["1-2c"],
        hosts={"h1": 1, "h3": 2},
        config={"membership/flooded_groups": ["239.1.0.1"]},
        operations=[
            ("send", "h1", "239.1.0.1", None),
            ("drain", 1),
            ("restart_at_rest", [1, 2]),
        ],
        seed=723,
    ),
    "a new link closes no loop through two uplinks and a switch that has yet to connect": History(
        cables=["1-5", "1-2b", "2-3b", "3-4b"],
        hosts={"h2": 2, "h3": 4},
        config={},
        operations=[
            ("add_uplink", 5, "LACP bond"),
            ("kill_switch", 4),
            ("add_uplink", 4, "LACP bond"),
            ("restart_at_rest", []),
            ("mend", "3-4b"),
            ("restart", [2]),
            ("run", 0.7),
        ],
        seed=396,
    ),
    "another part's sender does not give its MAC to a stream whose root has yet to connect": History(
        cables=["1-2b"],
        hosts={"h1": 4, "h2": 1, "h4": 2},
        config={},
        operations=[
            ("send", "h1", "ff05::1:1", None),
            ("move_sender", "h1", "h4"),
            ("join", "h2", "ff05::1:1", None),
            ("restart_at_rest", [2, 3]),
        ],
        seed=464,
    ),
    "a forgotten block is made again once the other uplink's switch connects": History(
        cables=["1-2", "2-3"],
        hosts={"h3": 1, "h4": 3},
        config={},
        operations=[
            ("add_uplink", 1, "LACP bond"),
            ("add_uplink", 3, "port"),
            ("restart_at_rest", [2, 4]),
            ("swap_numbers", 3, 6, 1),
            ("restart", [1, 5]),
            ("run", 0.7),
            ("rest",),
        ],
        seed=367,
    ),
    "another part's sender gets no viewer refused whose root has yet to connect": History(
        cables=["1-2"],
        hosts={"h1": 4, "h2": 1, "h4": 2},
        config={f"profile/{G}/bandwidth": "1Mbps"},
        operations=[
            ("send", "h1", G),
            ("move_sender", "h1", "h4"),
            ("join", "h2", G),
            ("restart_at_rest", [2]),
        ],
    ),
    "a restart keeps the link that a drained switch had kept": History(
        cables=["1-2", "2-3", "1-3"],
        hosts={"h1": 1, "h2": 2, "h3": 3},
        config={"membership/flooded_groups": [G]},
        operations=[
            ("send", "h1", G),
            ("rest",),
            ("drain", 3),
            ("restart_at_rest", []),
            ("restart_at_rest", [1]),
        ],
    ),
    "a detour goes with its trunk's groups when a host takes the port": History(
        cables=["1-2", "1-2b"],
        hosts={"h1": 1},
        config={},
        operations=[("plug_into_trunk", "h1", "1-2", 0, False), ("run", 3), ("rest",)],
    ),
    "a switch that replaces another has detours just if it can": History(
        cables=["1-2", "2-3", "1-3"],
        hosts={"h1": 1, "h2": 2},
        config={},
        operations=[
            ("join", "h2", G),
            ("send", "h1", G),
            ("replace_switch", 3, "has_groups"),
            ("rest",),
            ("replace_switch", 3, "sets_in_port"),
            ("rest",),
            ("replace_switch", 3, None),
            ("rest",),
        ],
    ),
    "the detours of a link's two directions do not count on the same room": History(
        cables=["1-2", "1-3", "1-4", "2-3", "2-4", "3-4"],
        hosts={"h1": 1, "h2": 2, "h3": 3, "h4": 4},
        config={"profile/239.1.0.0/24/bandwidth": "6Mbps", "port/*-h*/capacity": "100Mbps"},
        operations=[
            *[
                operation
                for sender, viewer in ("12", "21", "14", "24", "31", "32")  # this leaves both only the way by 3-4
                for operation in (
                    ("join", f"h{viewer}", f"239.1.0.{sender}{viewer}"),
                    ("send", f"h{sender}", f"239.1.0.{sender}{viewer}"),
                )
            ],
            ("rest",),
        ],
    ),
    "a detour that is taken over after a restart claims its entries at once": History(
        cables=["1-2", "2-3", "2-4", "2-6", "3-5", "3-4", "1-5"],
        hosts={},
        config={},
        operations=[("restart", [4]), ("run", 0.12), ("pause", 5), ("step", 3)],
        seed=166,
    ),
}


@pytest.mark.parametrize("name", REGRESSIONS)
def test_regression(name):
    play(REGRESSIONS[name])

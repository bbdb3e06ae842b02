"""Histories with relays that are kept as they are, each under a name that says what must hold."""

import pytest

from tests.histories.history import History
from tests.histories.running import find_failure, play
from tests.support.world import World

G = "239.1.0.1"
RELAY = {"groups": [G], "from_vlan": "untagged", "to_vlans": [20, 30]}
NAMESAKES = History(
    cables=["1-2"],
    hosts={"h1": 1, "h2": 2, "h3": 2},
    config={"relay/1": RELAY},
    operations=[("join", "h3", G, 30), ("send", "h1", G), ("send_as", "h2", "h1", G, 30), ("rest",)],
)
ON_TWO_VLANS = History(
    cables=["1-2"],
    hosts={"h1": 1, "h2": 2},
    config={"relay/1": RELAY},
    operations=[("send", "h1", G), ("join", "h2", G, 20), ("join", "h2", G, 30), ("rest",)],
)

REGRESSIONS = {
    "a host that has joined on two VLANs of a port is listed once": ON_TWO_VLANS,
    "a viewer has its own VLAN's stream while the relayed one is in another part": NAMESAKES._replace(
        operations=[
            *NAMESAKES.operations,
            ("restart_at_rest", [1]),
            ("cut", "1-2"),
            ("rest",),
            ("restart_at_rest", []),
            ("mend", "1-2"),
            ("rest",),
        ],
    ),
    "a viewer has its own VLAN's stream once a new daemon gives up on a silent trunk": NAMESAKES._replace(
        config={"relay/1": RELAY, "protection/probe_interval": "1s"},
        operations=[*NAMESAKES.operations, ("silence", "1-2"), ("restart", []), ("run", 20), ("rest",)],
    ),
    "a viewer beyond an outside switch gets one routed copy on each VLAN": History(
        cables=["1-2"],
        hosts={"h1": 1, "h2": 2},
        config={"relay/1": RELAY | {"routed": True}},
        operations=[
            ("add_uplink", 1),
            ("add_uplink", 2, "LACP bond"),
            *ON_TWO_VLANS.operations,
            ("cut", "1-2"),
            ("rest",),
            ("restart_at_rest", []),
            ("mend", "1-2"),
            ("rest",),
        ],
    ),
}


@pytest.mark.parametrize("name", REGRESSIONS)
def test_regression(name):
    play(REGRESSIONS[name])


@pytest.mark.parametrize(
    ("misread", "kind"),
    [
        ("to_vlans = [20, 30]", "leak"),
        ("to_vlans = [20], routed = true", "leak"),
        ("to_vlans = [40]", "viewer is dark"),
    ],
)
def test_the_checks_notice_a_daemon_that_has_another_relay(monkeypatch, misread, kind):
    history = ON_TWO_VLANS._replace(config={"relay/1": RELAY | {"to_vlans": [20]}})
    assert find_failure(history) is None
    start = World._start
    monkeypatch.setattr(World, "_start", lambda world, config: start(world, config.replace("to_vlans = [20]", misread)))
    assert find_failure(history).kind == kind

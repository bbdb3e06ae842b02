"""Histories with channels that are kept as they are, each under a name that says what must hold."""

import pytest

from tests.histories.history import History
from tests.histories.running import play

G, OTHER = "239.1.0.1", "239.129.0.1"
FROM_H1 = {"group": G, "source": "10.0.0.1", "from": "s1:s1-h1", "to": ["s1:s1-h3"]}
FROM_H2 = {"group": G, "source": "10.0.0.2", "from": "s1:s1-h2", "to": ["s1:s1-h3"]}

REGRESSIONS = {
    "two senders of one leg don't fight over the other leg": History(
        cables=[],
        hosts={"h1": 1, "h2": 1},
        config={"channel/One": {"legs": [{"group": OTHER, "source": "10.0.0.1"}, {"group": G}]}},
        operations=[("send", "h1", OTHER), ("send", "h2", G), ("rest",), ("send", "h1", G), ("rest",)],
    ),
    "one leg on two VLANs does not fight over the other leg": History(
        cables=[],
        hosts={"h1": 1, "h2": 1, "h3": 1},
        config={},
        operations=[
            ("send", "h2", G, 10),
            ("book_at_rest", [{"name": "A", "legs": [FROM_H1 | {"vlan": 10}, FROM_H2]}]),
        ],
    ),
    "a stream that moves to a held port takes the place of the stand-in": History(
        cables=[],
        hosts={"h1": 1, "h2": 1, "h3": 1},
        config={"channel/One": {"group": G, "from": "s1:s1-h1", "to": ["s1:s1-h3"], "bandwidth": "6Mbps"}},
        operations=[("send_as", "h2", "h1", G), ("rest",), ("move_sender", "h2", "h1"), ("rest",)],
    ),
    "a channel that was over max_streams is held once a stream has ended": History(
        cables=[],
        hosts={"h1": 1, "h3": 1},
        config={"sources/max_streams": 1},
        operations=[
            ("send", "h1", OTHER),
            ("reload_at_rest", {"channel/One": FROM_H1}),
            ("reload_at_rest", {}),
            ("stop_sending", "h1", OTHER),
            ("run", 1),
            ("rest",),
        ],
    ),
    "a sender that is identified within a second of its booking gets its entry": History(
        cables=["1-2"],
        hosts={"h1": 1, "h2": 2, "h3": 1},
        config={},
        operations=[
            ("book", [{"name": "A", **FROM_H1, "to": ["s1:s1-h3", "s2:s2-h2"]}]),
            ("run", 0.1),
            ("disconnect", 2),
            ("run", 0.7),
            ("send", "h1", G),
            ("run", 0.3),
            ("rest",),
        ],
    ),
    "a booking lists the stream that its channel displaces on the way to a router": History(
        cables=["2-3", "1-3"],
        hosts={"h1": 2, "h2": 1},
        config={f"profile/{OTHER}/bandwidth": "6Mbps", "port/*-h1/router": True},
        operations=[
            ("send", "h2", OTHER),
            (
                "book_at_rest",
                [
                    {
                        "name": "B",
                        "group": G,
                        "from": "s1:s1-h2",
                        "source": "10.0.0.2",
                        "bandwidth": "6Mbps",
                        "priority": 1,
                    }
                ],
            ),
        ],
    ),
}


@pytest.mark.parametrize("name", REGRESSIONS)
def test_regression(name):
    play(REGRESSIONS[name])

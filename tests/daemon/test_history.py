"""The lanes of the history."""

from mcastd.controller.history import History, Notice


def test_a_storm_of_alarms_pushes_out_only_alarms():
    history = History()
    history.add(Notice("failover", 0, {}))
    for _ in range(5000):
        history.add(Notice("alarm-raised", 1, {}))
        history.add(Notice("alarm-cleared", 1, {}))
    history.add(Notice("link-up", 2, {}))
    kept = list(history.after(0))
    assert (kept[0].kind, kept[-1].kind) == ("failover", "link-up")
    assert [event.id for event in kept] == [1, *range(8002, 10003)]
    assert [event.kind for event in history.after(10000)] == ["alarm-cleared", "link-up"]

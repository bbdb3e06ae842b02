from typing import NamedTuple

import pytest

from mcastd.controller.dispatcher import Dispatcher


class Cause(NamedTuple):
    name: str


class Effect(NamedTuple):
    name: str


class Bench:
    def __init__(self):
        self.heard = []
        self.errors = []
        self.dispatcher = Dispatcher(lambda what, error, now: self.errors.append((what, str(error), now)))

    def handler(self, name, causes_effect=False):
        def handle(event, now):
            self.heard.append(f"{name}: {event.name}")
            return [Effect(f"{event.name} by {name}")] if causes_effect else None

        return handle


def test_every_handler_hears_an_event_before_its_effects_and_those_come_before_the_next_event():
    bench = Bench()
    bench.dispatcher.on(Cause, bench.handler("a", causes_effect=True), bench.handler("b", causes_effect=True))
    bench.dispatcher.on(Effect, bench.handler("c"))
    bench.dispatcher.dispatch([Cause("1"), Cause("2")], 0)
    assert bench.heard == ["a: 1", "b: 1", "c: 1 by a", "c: 1 by b", "a: 2", "b: 2", "c: 2 by a", "c: 2 by b"]


def raises(event, now):
    raise ValueError(event.name)


def raises_lazily(event, now):
    yield from raises(event, now)


@pytest.mark.parametrize("faulty", [raises, raises_lazily])
def test_a_handler_that_raises_costs_only_its_own_work(faulty):
    bench = Bench()
    bench.dispatcher.on(Cause, bench.handler("a", causes_effect=True), faulty, bench.handler("b"))
    bench.dispatcher.on(Effect, bench.handler("c"))
    bench.dispatcher.dispatch([Cause("1"), Cause("2")], 7)
    assert bench.heard == ["a: 1", "b: 1", "c: 1 by a", "a: 2", "b: 2", "c: 2 by a"]
    assert bench.errors == [("handle Cause", "1", 7), ("handle Cause", "2", 7)]


def test_an_events_handlers_are_listed_in_one_place():
    bench = Bench()
    bench.dispatcher.on(Cause, bench.handler("a"))
    with pytest.raises(AssertionError):
        bench.dispatcher.on(Cause, bench.handler("b"))


def test_an_event_that_nothing_handles_is_not_dropped_in_silence():
    with pytest.raises(KeyError):
        Bench().dispatcher.dispatch([Cause("1")], 0)

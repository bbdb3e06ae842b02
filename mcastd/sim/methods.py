"""The methods that `plan` and `simulate` can run: the daemon's own, the baselines, and a user's functions."""

import gc
import signal
from collections.abc import Iterator
from contextlib import contextmanager
from time import perf_counter

from mcastd.engine.algorithms.disjoint.problem import Goal, Trees
from mcastd.engine.algorithms.routing import BUILT_IN, FOR_PAIRS, constraint_repair, routing_named
from mcastd.engine.algorithms.routing.interface import Plan, Request, RoutingError, patience
from mcastd.engine.algorithms.routing.plugin import Plugin
from mcastd.engine.jobs import PairJob
from mcastd.model.streams import Stream
from mcastd.sim.baselines import colombo
from mcastd.sim.errors import InputError

_BASELINES = {
    "greedy": "simple:greedy",
    "networkx": "simple:mehlhorn",
    "paper": "debroux:most_expensive_edge",
    "paper-path": "debroux:most_expensive_path",
    "paper-random": "debroux:random_edge",
    "tabu": "allakany:tabu_search",
    "exact": "exact:optimum",
}
NAMES = [*BUILT_IN, *_BASELINES]


PAIR_BASELINES = {"rtf": colombo.red_tree_first, "sherpa": colombo.iterative_sherpa}


class _Overdue(BaseException):
    """A function's own `except Exception` lets this by."""


def routing_of(method: str) -> str:
    """The engine's name for a method. A function's module is imported now, so that no measurement includes that."""
    name = f"mcastd.sim.baselines.{_BASELINES[method]}" if method in _BASELINES else method
    try:
        routing = routing_named(name)
    except RoutingError:
        if method in PAIR_BASELINES:
            raise InputError(
                f'"{method}" makes two trees; it needs --protection dual, or --experiment colombo'
            ) from None
        raise InputError(f'unknown method "{method}"; expected {", ".join(NAMES)}, or module:function') from None
    if isinstance(routing, Plugin):
        routing.load()
    return name


def run(method: str, request: Request, watchful: bool) -> Plan:
    """If `watchful`, a user's function gets as long as in the daemon. That takes SIGALRM, and the main thread."""
    routing = routing_named(routing_of(method))
    with _without_collections() if method in NAMES else _alarm(method, patience(request.budget) if watchful else 0):
        return constraint_repair.plan(routing, request, perf_counter)


def check_for_pairs(method: str) -> None:
    if method not in (*FOR_PAIRS, *PAIR_BASELINES):
        raise InputError(f'"{method}" makes no pair of trees; expected {", ".join((*FOR_PAIRS, *PAIR_BASELINES))}')


def run_for_pair(method: str, request: Request, goal: Goal) -> Trees:
    with _without_collections():
        if method in PAIR_BASELINES:
            return PAIR_BASELINES[method](request.topology, goal, request.seed)
        return PairJob(Stream(None, b"", b""), method, request, goal).run(perf_counter)


@contextmanager
def _without_collections() -> Iterator[None]:
    """One full collection of the caller's heap can take longer than the whole budget."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


@contextmanager
def _alarm(method: str, seconds: float) -> Iterator[None]:
    def ring(*_: object) -> None:
        raise _Overdue

    if not seconds:
        yield
        return
    previous = signal.signal(signal.SIGALRM, ring)
    signal.setitimer(signal.ITIMER_REAL, seconds)
    try:
        yield
    except _Overdue:
        raise RoutingError(f"{method} gave no answer in {seconds:g} s; a larger budget allows more") from None
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, previous)

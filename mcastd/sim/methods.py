"""The methods that `plan` and `simulate` can run: the daemon's own, the baselines, and a user's functions."""

import gc
import signal
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, nullcontext
from time import perf_counter
from typing import Any, NamedTuple, TypeAlias

from mcastd.engine.algorithms.disjoint.problem import Goal, Trees
from mcastd.engine.algorithms.routing import BUILT_IN, FOR_PAIRS, constraint_repair, routing_named
from mcastd.engine.algorithms.routing.interface import Plan, Request, Routing, RoutingError, patience
from mcastd.engine.algorithms.routing.plugin import Plugin
from mcastd.engine.jobs import PairJob
from mcastd.model.streams import Stream
from mcastd.sim.baselines import colombo
from mcastd.sim.errors import InputError

NameOrFunction: TypeAlias = str | Callable[..., Any]

_BASELINES = {
    "greedy": "simple:greedy",
    "networkx": "simple:mehlhorn",
    "paper": "debroux:most_expensive_edge",
    "paper-path": "debroux:most_expensive_path",
    "paper-random": "debroux:random_edge",
    "tabu": "allakany:tabu_search",
    "exact": "exact:optimum",
}
PAIR_BASELINES = {"rtf": colombo.red_tree_first, "sherpa": colombo.iterative_sherpa}


class Method(NamedTuple):
    """A way to plan one tree."""

    name: str
    routing: Routing
    is_users: bool = False
    has_time_limit: bool = False  # as long as the daemon allows. That takes SIGALRM, and so the main thread

    def plan(self, request: Request) -> Plan:
        time_limit = _time_limit(self.name, patience(request.budget)) if self.has_time_limit else nullcontext()
        with time_limit, nullcontext() if self.is_users else _without_collections():
            return constraint_repair.plan(self.routing, request, perf_counter)


class _OverdueError(BaseException):
    """Ends a function that hangs. The function's own `except Exception` lets this by."""


def name_of(method: NameOrFunction) -> str:
    return method if isinstance(method, str) else str(getattr(method, "__name__", type(method).__name__))


def with_names(methods: Iterable[NameOrFunction]) -> Iterator[tuple[str, NameOrFunction]]:
    """Yield each method with the name of its row. A second function of one name, such as a lambda, is numbered."""
    seen = Counter[str]()
    for method in methods:
        name = name_of(method)
        seen[name] += 1
        yield (f"{name} {seen[name]}" if callable(method) and seen[name] > 1 else name), method


def find(method: NameOrFunction, limit_time: bool = False) -> Method:
    """Return the method that a name or a function stands for. `limit_time` applies only to a user's function.

    A function's module is imported now, so that no measurement includes that.
    """
    if callable(method):
        return Method(name_of(method), Plugin(name_of(method), method), True, limit_time)
    if not isinstance(method, str):
        raise InputError(f'the routing is {method!r}; expected a name, like "steiner", or a function')
    if method in BUILT_IN:
        return Method(method, BUILT_IN[method])
    if method in PAIR_BASELINES:
        raise InputError(f'"{method}" makes two trees; it needs --protection dual, or --experiment colombo')
    is_users = method not in _BASELINES
    try:
        routing = routing_named(method if is_users else f"mcastd.sim.baselines.{_BASELINES[method]}")
    except RoutingError:
        known = ", ".join([*BUILT_IN, *_BASELINES])
        raise InputError(f'unknown method "{method}"; expected {known}, or module:function') from None
    assert isinstance(routing, Plugin)
    routing.load()
    return Method(method, routing, is_users, is_users and limit_time)


def find_for_pairs(method: NameOrFunction) -> str:
    """Return the name of a method that plans a red and a blue tree. Raise InputError for any other."""
    known = (*FOR_PAIRS, *PAIR_BASELINES)
    if not isinstance(method, str) or method not in known:
        raise InputError(f'"{name_of(method)}" makes no pair of trees; expected {", ".join(known)}')
    return method


def plan_pair(method: str, request: Request, goal: Goal) -> Trees:
    with _without_collections():
        if method in PAIR_BASELINES:
            return PAIR_BASELINES[method](request.topology, goal, request.seed)
        return PairJob(Stream(None, b"", b""), method, request, goal).run(perf_counter)


@contextmanager
def _without_collections() -> Iterator[None]:
    """Pause the garbage collector. One full collection of the caller's heap can take longer than the whole budget."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


@contextmanager
def _time_limit(method: str, seconds: float) -> Iterator[None]:
    def interrupt(*_: object) -> None:
        raise _OverdueError

    previous = signal.signal(signal.SIGALRM, interrupt)
    signal.setitimer(signal.ITIMER_REAL, seconds)
    try:
        yield
    except _OverdueError:
        raise RoutingError(f"{method} gave no answer in {seconds:g} s; a larger budget allows more") from None
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, previous)

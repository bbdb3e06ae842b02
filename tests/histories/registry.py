"""The table of operations, which the generator draws from and the runner looks names up in."""

from collections.abc import Callable
from typing import NamedTuple


class Operation(NamedTuple):
    play: Callable  # takes the scene, and the operation's arguments
    feature: str  # only seeds that have this feature use it
    weight: float  # how often it is drawn, beside the others
    arguments: Callable  # takes a `Draw`, and returns a tuple of plain values
    is_experiment: bool


OPERATIONS = {}


def operation(feature, weight, arguments=lambda draw: (), is_experiment=False):
    """Register a function as an operation. Where it makes no sense in the present state, it must do nothing."""

    def register(play):
        OPERATIONS[play.__name__] = Operation(play, feature, weight, arguments, is_experiment)
        return play

    return register


def experiment(feature, weight, arguments=lambda draw: ()):
    """Register an operation that starts from rest, and judges its own outcome."""
    return operation(feature, weight, arguments, is_experiment=True)

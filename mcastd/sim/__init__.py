"""The engine without a network: topology files, scenarios and baselines. The names below are the Python API."""

from mcastd.engine.algorithms.routing.interface import RoutingError
from mcastd.sim.api import plan, read_topology, simulate
from mcastd.sim.errors import InputError
from mcastd.sim.planning import PlannedTree

__all__ = ["InputError", "PlannedTree", "RoutingError", "plan", "read_topology", "simulate"]

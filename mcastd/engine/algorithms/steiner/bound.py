"""A lower bound that takes microseconds. In a dense fabric, such as leaves and spines, it often saves a search."""

from operator import itemgetter

from mcastd.engine.algorithms.tree import Tree
from mcastd.model.topology import Topology

_WEIGHT = itemgetter(1)


def is_plainly_cheapest(tree: Tree, topology: Topology) -> bool:
    """Whether `tree` meets a simple lower bound, and so is optimal.

    Every tree has a link into each egress, and one more if the root has no link to any of them.
    """
    egresses = tree.egresses - {tree.root}
    into = topology.into
    if len(tree.uplinks) > len(egresses) + 1 or not tree.is_intact(topology):
        return False
    first = min([0 if link.tail in egresses else weight for link, weight in into.get(tree.root, ())], default=0)
    rest = tree.cost(topology) - first
    if rest <= topology.least_weight * len(egresses):
        return True
    return rest <= sum(min(map(_WEIGHT, into[egress])) for egress in egresses)

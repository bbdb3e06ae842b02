"""A tree's first branch, through switches with many links."""

from random import Random

import pytest

from mcastd.engine.algorithms import paths
from mcastd.engine.algorithms.backups.following import follow
from mcastd.engine.algorithms.graft import grow
from mcastd.engine.algorithms.tree import Tree
from mcastd.model.topology import Link, Topology

LEAVES, SPINES = range(40), range(100, 103)


@pytest.mark.parametrize("weights", [(1,), (1, 2, 5)])
def test_looking_at_the_roots_links_first_changes_no_tree(weights, monkeypatch):
    chance = Random(1)
    cables = [Link(leaf, spine, spine, leaf) for leaf in LEAVES for spine in SPINES if chance.random() < 0.9]
    topology = Topology().with_links((cable, chance.choice(weights)) for cable in cables)

    def trees():
        actives = [grow(Tree(root), [(root + 7) % len(LEAVES)], topology) for root in LEAVES]
        return actives + [follow(Tree(active.root), active, topology) for active in actives]

    quick = trees()
    assert all(tree.egresses for tree in quick)
    monkeypatch.setattr(paths, "_MANY_LINKS", len(cables))
    assert trees() == quick

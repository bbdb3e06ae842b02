"""Backup trees, after Kotani et al.: reach the same egresses over as few of the active links as possible."""

from functools import partial

from mcastd.engine.graft import grow, replay
from mcastd.engine.tree import Tree
from mcastd.model.topology import Link, Topology


def build_backup(active: Tree, topology: Topology) -> Tree:
    return follow(Tree(active.root), active, topology)


def follow(backup: Tree, active: Tree, topology: Topology) -> Tree:
    """Prune and graft `backup` until it serves the egresses of `active`."""
    shun = {link for used in active.links for link in (used, used.reverse())}
    return replay(backup, active, topology, partial(grow, shun=shun))


def can_replace(backup: Tree, active: Tree, topology: Topology) -> bool:
    return backup.egresses >= active.egresses and backup.is_intact(topology)


def covered(backup: Tree, active: Tree, topology: Topology) -> list[Link]:
    """The links of `active` whose failure `backup` would survive."""
    if not can_replace(backup, active, topology):
        return []
    return [link for link in active.links if not backup.uses(link)]

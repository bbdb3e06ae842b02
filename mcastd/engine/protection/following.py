"""Greedy changes to one backup, after Kotani et al.: reach the same egresses by as few of the same risks as can be."""

from functools import partial

from mcastd.engine.graft import grow, replay
from mcastd.engine.tree import Tree
from mcastd.model.ports import SwitchId
from mcastd.model.topology import Link, Topology


def follow(backup: Tree, active: Tree, topology: Topology) -> Tree:
    """Prune and graft `backup` until it serves the egresses of `active`."""
    if backup.egresses == active.egresses:
        return backup
    shun: set[Link | SwitchId] = {link for used in active.links for link in (used, used.reverse())}
    shun.update(*(links for links in topology.risks.values() if not links.isdisjoint(active.links)))
    shun.update(active.uplinks.keys() - active.egresses)
    return replay(backup, active, topology, partial(grow, shun=shun))


def can_replace(backup: Tree, active: Tree, topology: Topology) -> bool:
    return backup.egresses >= active.egresses and backup.is_intact(topology)

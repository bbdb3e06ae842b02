"""Keeping a stream's backup useful, and moving the stream onto it."""

from mcastd.engine.backup import build_backup, can_replace, covered, follow
from mcastd.engine.routes import Route, Routes
from mcastd.model.topology import Topology


def fail_over(routes: Routes, route: Route, topology: Topology) -> bool:
    """Activate a ready backup, if there is one. That changes one entry, at the root."""
    if route.root in topology.frozen:
        return False
    active = routes.active_tree(route)
    for tags in (route.backups, route.superseded):
        for tag in tags:
            if routes.is_installed(tag) and can_replace(routes.trees[tag], active, topology):
                tags.remove(tag)
                routes.activate(route, tag, urgent=True)
                return True
    return False


def keep_in_step(routes: Routes, route: Route, topology: Topology) -> None:
    """Repeat the active tree's grafts and prunes on the backups, under the tags that they have."""
    active = routes.active_tree(route)
    for tag in route.backups:
        routes.set_tree(tag, follow(routes.trees[tag], active, topology))
    if not _coverage(routes, route, topology):
        review(routes, route, topology)


def review(routes: Routes, route: Route, topology: Topology) -> None:
    """Replace the backup if a new one would cover more links. One that covers none is not kept."""
    active = routes.active_tree(route)
    present = _coverage(routes, route, topology)
    if not present:
        routes.remove_trees(route.backups)
        routes.remove_trees(route.superseded)
    if present == len(active.uplinks):
        return
    backup = build_backup(active, topology)
    if len(covered(backup, active, topology)) > present:
        route.superseded += route.backups
        route.backups = [routes.add_tree(route, backup)]


def _coverage(routes: Routes, route: Route, topology: Topology) -> int:
    active = routes.active_tree(route)
    return len({link for tag in route.backups for link in covered(routes.trees[tag], active, topology)})

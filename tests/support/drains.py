"""`drain`, `undrain` and `whatif` in the in-memory world, by the steps that the daemon takes."""

from mcastd.diagnostics import draining, targets
from mcastd.diagnostics.whatif import whatif


def drain(world, a, b=None, transit=False):
    """Returns the links that are kept."""
    target = targets.find_to_drain(world.queries, {"a": a, "b": b, "transit": transit})
    world.carry_out(draining.check(world.queries, target))
    world.store(draining.with_drain(world.stored, target))
    return world.carry_out(draining.emptied(world.queries, target))


def undrain(world, a, b=None):
    target = targets.find(world.queries, {"a": a, "b": b})
    changed = world.store(draining.without_drain(world.queries, world.stored, target))
    world.carry_out(draining.returned(world.queries))
    return changed


def suppose(world, a, b=None):
    return world.carry_out(whatif(world.queries, targets.find(world.queries, {"a": a, "b": b})))

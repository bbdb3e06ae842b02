"""`drain`, `undrain` and `whatif` in the in-memory world, by the steps that the daemon takes."""

from mcastd.diagnostics import draining, targets
from mcastd.diagnostics.whatif import whatif


def drain(world, a=None, b=None, transit=False, **plane):
    """Returns the links that are kept."""
    target = targets.find_to_drain(world.queries, {"a": a, "b": b, "transit": transit, **plane})
    world.carry_out(draining.check(world.queries, target))
    world.store(draining.with_drain(world.stored, target))
    return world.carry_out(draining.emptied(world.queries, target))


def undrain(world, a=None, b=None, **plane):
    target = targets.find_or_plane(world.queries, {"a": a, "b": b, **plane})
    changed = world.store(draining.without_drain(world.queries, world.stored, target))
    world.carry_out(draining.returned(world.queries))
    return changed


def suppose(world, a=None, b=None, **plane):
    return world.carry_out(whatif(world.queries, targets.find_or_plane(world.queries, {"a": a, "b": b, **plane})))

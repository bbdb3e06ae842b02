"""Giving the table of links the drains that operators have stored, and recording each change."""

from mcastd.controller.history import Notice
from mcastd.controller.journal import Journal
from mcastd.fabric.link_table import Drain
from mcastd.forwarding.model import Model


def set_drains(drains: frozenset[Drain], model: Model, journal: Journal, now: float) -> None:
    """Replace the drains.

    Drained links leave the topology while they still work, so streams and paths move off them without loss.
    """
    is_starting = not model.switches.managed()
    changed = frozenset() if is_starting else drains ^ model.links.drains
    for drain in sorted(changed, key=drains.__contains__):  # a drain that replaces another is recorded after its end
        kind = "drained" if drain in drains else "undrained"
        switch = model.switches.name(drain.switch)
        journal.history.add(Notice(kind, now, {"switch": switch, "port": drain.port, "transit": drain.transit}))
        journal.info(kind, target=drain_name(drain, model))
    model.links.set_drains(drains)


def drain_name(drain: Drain, model: Model) -> str:
    switch = model.switches.name(drain.switch)
    return f"{switch}:{drain.port}" if drain.port else switch

"""Putting the engine's refusals into words, for the log, the events and the views."""

from collections.abc import Callable
from math import inf

from mcastd.controller.history import Notice
from mcastd.controller.journal import Journal
from mcastd.engine.bandwidth_table import Direction, EdgeDirection
from mcastd.engine.events import AdmissionDecided, Refusal
from mcastd.engine.queries import EngineQueries
from mcastd.forwarding.model import Model
from mcastd.model.addresses import format_address
from mcastd.model.ports import Port
from mcastd.model.profiles import Profile
from mcastd.model.units import format_rate


def record(model: Model, journal: Journal, event: AdmissionDecided, now: float) -> None:
    stream = event.leg.stream
    fields: dict[str, object] = {"switch": model.switches.name(event.egress)}
    if event.refusal:
        fields |= explain(model, model.engine, event.leg.profile, event.refusal)
    journal.history.add(Notice(event.kind, now, fields, {stream: event.kind}))
    names = {"source": format_address(stream.source), "group": format_address(stream.group)}
    journal.warn(f"viewer {event.kind}", now, "warning" if event.refusal else "info", **names, **fields)


def explain(model: Model, engine: EngineQueries, profile: Profile, refusal: Refusal) -> dict[str, object]:
    """Return a refusal's `cause`, the link or port that is `full`, and the `reason` in words."""
    return explain_with(model.ports.describe, engine, profile, refusal)


def explain_with(
    describe: Callable[[Port], str], engine: EngineQueries, profile: Profile, refusal: Refusal
) -> dict[str, object]:
    """Explain a refusal in any fabric, given a way to name its ports."""
    if refusal.full is not None:
        name = _name(describe, refusal.full)
        reserved = format_rate(engine.reserved(refusal.full))
        limit = format_rate(engine.limit(refusal.full, profile.max_threshold))
        needed = format_rate(profile.bandwidth)
        reason = f"{name} is full: {reserved} of {limit} is reserved, and the stream needs {needed}"
        return {"cause": "no-bandwidth", "full": name, "reason": reason}
    if refusal.delay == inf:
        reason = "max_delay is set, and the delay of a link on every path has yet to be measured"
    elif refusal.delay <= profile.max_delay:
        reason = "only another tree would be within max_delay, and the profile is pinned"
    else:
        quickest = f"{1000 * refusal.delay:.4g} ms"
        reason = f"the quickest path takes {quickest}, and max_delay is {1000 * profile.max_delay:g} ms"
    return {"cause": "max-delay", "full": None, "reason": reason}


def _name(describe: Callable[[Port], str], direction: Direction) -> str:
    if isinstance(direction, EdgeDirection):
        return f"{describe(direction.port)} {'outwards' if direction.outward else 'inwards'}"
    return " > ".join(map(describe, direction.ends()))

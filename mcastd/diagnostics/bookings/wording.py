"""Putting the engine's verdict on a show into words. `book` and `plan --book` both answer from here."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from mcastd.controller.alarms.planes import plane_obstacle
from mcastd.controller.streams.refusals import explain_with
from mcastd.diagnostics.procedures import Procedure
from mcastd.engine.booking import BookingTrial, ChannelRequest, Shortfall
from mcastd.engine.booking_risks import BookingRisks
from mcastd.model.channels import Channel
from mcastd.model.fabric_names import FabricNames
from mcastd.views.values import Row, name_risk

NO_RISKS = BookingRisks({}, 0)
_CHANGEOVER = "a changeover to the standby"


class Decision(NamedTuple):
    refused: dict[str, str]  # the reason, by the channel's name
    requests: list[ChannelRequest]
    verdict: BookingTrial | None  # None if the show is refused
    failing_changeovers: list[str]
    notes: list[str]
    displaced: Sequence[Row] = ()


def answer_row(names: FabricNames, decision: Decision, risks: BookingRisks) -> Row:
    """Return the answer to a booking, as a JSON value."""
    at_risk = []
    for risk, channels in risks.channels.items():
        named = name_risk(names, risk)
        at_risk.append({"failure": named["name"], "kind": named["kind"], "channels": channels})
    if decision.failing_changeovers:
        at_risk.append({"failure": _CHANGEOVER, "kind": "source", "channels": decision.failing_changeovers})
    return {
        "ok": not decision.refused,
        "refused": [{"channel": name, "reason": reason} for name, reason in decision.refused.items()],
        "at_risk": sorted(at_risk, key=lambda row: (-len(row["channels"]), row["failure"])),
        "unchecked": risks.unchecked,
        "displaced": list(decision.displaced),
        "notes": decision.notes,
    }


def all_refusals(
    names: FabricNames, verdict: BookingTrial, requests: list[ChannelRequest], objections: dict[str, str]
) -> Procedure[dict[str, str]]:
    """Return the reason for each channel that is refused. `objections` are those that needed no engine."""
    refused = dict(objections)
    for name, shortfall in verdict.shortfalls.items():
        yield 0
        refused.setdefault(name, explain_shortfall(names, verdict, shortfall))
    return _displacing_bookings(names, verdict, requests) | refused


def notes_on(channel: Channel, request: ChannelRequest) -> Iterator[str]:
    """Say what a yes does not promise, where the channel seems to ask for it."""
    if any(leg.receivers and not leg.sender for leg in channel.legs):
        yield f'"{channel.name}" has "to" ports but no "from" port, so nothing is held for it until it is sent'
    elif any(stream.booked and not stream.profile.bandwidth for stream in request.streams):
        yield f'"{channel.name}" has no bandwidth, so its path is held, but nothing is reserved on that path'
    elif channel.profile.get("bandwidth") and not any(leg.receivers for leg in channel.legs):
        yield f'"{channel.name}" has no "to" ports, so nothing is reserved, and each viewer is admitted as it joins'


def explain_shortfall(names: FabricNames, verdict: BookingTrial, shortfall: Shortfall) -> str:
    """Say why a viewer would go without."""
    request, port, refusal = shortfall
    engine = verdict.engine.queries
    demand = engine.demands[request.stream]
    if refusal is None:
        obstacles = (plane_obstacle(names, engine.topology, leg, port.switch) for leg in demand.legs)
        since = "".join(f", since {obstacle.reason}" for obstacle in obstacles if obstacle)
        return f"no path leads from {names.describe(request.port)} to {names.describe(port)}{since}"
    reason = explain_with(names.describe, engine, demand.profile, refusal)["reason"]
    return f"on the way to {names.describe(port)}, {reason}"


def _displacing_bookings(names: FabricNames, verdict: BookingTrial, requests: list[ChannelRequest]) -> dict[str, str]:
    """Return the channels that would take the bandwidth of another booking, which only a higher priority can."""
    engine = verdict.engine.queries
    refused = {}
    for stream, refusal in verdict.broken.items():
        full = explain_with(names.describe, engine, engine.demands[stream].profile, refusal)["full"]
        takers = {leg.stream for leg in engine.holders(refusal.full)} if refusal.full else set()
        culprits = [channel.name for channel in requests if any(each.stream in takers for each in channel.streams)]
        for name in culprits or [requests[0].name]:
            refused[name] = f"{full} is full, and it would displace {names.name_stream(stream)}, which is booked"
    return refused

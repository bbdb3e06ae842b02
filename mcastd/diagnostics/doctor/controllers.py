"""Which of a bridge's controllers are this daemon, and which are rivals."""

from collections.abc import Iterator

from mcastd.controller.queries import Queries
from mcastd.diagnostics.doctor.findings import DoctorFinding, Severity, vsctl_line
from mcastd.model.database import BridgeRow, ControllerRow
from mcastd.model.ports import SwitchId
from mcastd.model.words import some
from mcastd.ovsdb.targets import controller_target, own_controllers


def calls_this_daemon(queries: Queries, controller: ControllerRow) -> bool:
    """Return whether a controller's target is one that the daemon listens on. NAT can hide that."""
    target = controller_target(controller.target)
    return target is not None and any(own.answers(target) for own in own_controllers(queries.config))


def other_controllers(queries: Queries, switch: SwitchId) -> Iterator[DoctorFinding]:
    """Find the rivals in a bridge's rows."""
    bridge = queries.bridge(switch)
    if bridge is None or not bridge.is_current or not queries.is_connected(switch):
        return
    primaries = [controller for controller in bridge.controllers if controller.is_primary]
    ours = _own_primaries(queries, bridge, primaries)
    others = [controller for controller in primaries if ours is None or controller not in ours]
    if not others:
        return
    if ours is None:
        message = f"Only one of the bridge's controllers can be this daemon: {_targets(others)}."
        is_fighting = sum(controller.is_connected for controller in others) > 1
        kept = ["THIS_DAEMON"]
    else:
        message = f"The bridge has another controller: {_targets(others)}."
        is_fighting = any(controller.is_connected for controller in others)
        kept = [controller.target for controller in bridge.controllers if controller not in others]
    message += " Two controllers undo each other's flows, unless they are daemons of one [cluster]."
    severity = Severity.ERROR if is_fighting else Severity.WARNING
    fix = vsctl_line("set-controller", bridge.name, *kept)
    yield DoctorFinding("rival-controller", severity, queries.switch_name(switch), message, fix)


def _own_primaries(queries: Queries, bridge: BridgeRow, primaries: list[ControllerRow]) -> list[ControllerRow] | None:
    """Return those that are this daemon or its standbys, or None if that can't be told."""
    matching = [controller for controller in primaries if calls_this_daemon(queries, controller)]
    if queries.config.cluster:  # every daemon of a cluster takes a role, but one that is down can't be recognised
        return [row for row in primaries if row.role != "other" or not row.is_connected or matching == [row]]
    if len(matching) == 1:
        return matching
    called = [str(endpoint) for endpoint in queries.config.openflow.connect]
    if queries.peers().get(bridge.switch) in called:
        return []
    return primaries if len(primaries) <= 1 else None


def _targets(controllers: list[ControllerRow]) -> str:
    return some([controller.target for controller in controllers])

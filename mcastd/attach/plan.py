"""Works out what attaching a bridge would change, and checks that it is safe. Nothing here changes anything."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from mcastd.api.client import ApiError, get
from mcastd.attach import checks, daemons
from mcastd.attach.backup import Backup, take_backup
from mcastd.attach.future_links import links_with_vlans
from mcastd.attach.machine import AttachError, Database, NoSuchBridgeError, read_database
from mcastd.config.values import Endpoint
from mcastd.diagnostics.doctor.bridges import check_bridge
from mcastd.diagnostics.doctor.findings import DoctorFinding, Severity
from mcastd.model.database import BridgeRow
from mcastd.model.ports import format_dpid
from mcastd.ovsdb.settings import BRIDGE_SETTINGS, add_manager
from mcastd.ovsdb.targets import OPENFLOW_PORT, OvsTarget, controller_target, manager_target

_USUAL_CONTROLLER = OvsTarget(Endpoint("127.0.0.1", OPENFLOW_PORT), uses_tls=False)


class AttachRequest(NamedTuple):
    bridge: str
    controllers: list[OvsTarget]  # if there are none, the daemon is asked
    managers: list[OvsTarget]  # likewise
    socket: Path  # of the daemon's API, which need not be on this machine


class AttachPlan(NamedTuple):
    bridge: BridgeRow
    findings: list[DoctorFinding]
    backup: Backup
    database_commands: list[list[str]]  # each is the arguments of one ovs-vsctl
    bridge_commands: list[list[str]]  # these come once the daemon has the bridge's rows
    managers: list[OvsTarget]  # that the database must reach first
    other_managers: list[OvsTarget]  # those of them that are not the local daemon
    has_local_daemon: bool  # whether the bridge will call the daemon whose API answers here


def make_plan(request: AttachRequest) -> AttachPlan:
    database = read_database()
    uuid = database.find_bridge(request.bridge)
    if uuid is None:
        raise NoSuchBridgeError(f'there is no bridge "{request.bridge}"; ovs-vsctl list-br lists them')
    bridge = database.bridge(uuid)
    if bridge is None:
        raise AttachError(f"ovs-vswitchd has not set up {request.bridge}; is it running?")

    setup = _ask(request.socket, "setup")
    controllers = request.controllers or _daemons_controllers(setup)
    other_controllers = daemons.other_controllers(controllers, setup)
    has_local_daemon = other_controllers != controllers
    local_needs_database = has_local_daemon and format_dpid(bridge.switch) not in setup["bridges"]
    managers = request.managers or (_daemons_managers(setup) if local_needs_database else [])
    other_managers = daemons.other_managers(managers, setup)

    findings = list(_check(bridge, controllers, managers))
    findings += links_with_vlans(database, bridge, controllers)
    if local_needs_database and not managers:
        fix = "name this database under [ovsdb], and restart mcastd; if it is there, mcastctl doctor says what is wrong"
        findings.append(checks.unread_database(bridge, may_be_read=False, fix=fix))
    findings += _check_other_daemons(bridge, database, other_controllers, other_managers)
    if has_local_daemon:
        findings += _check_daemon(bridge, setup, request.socket)

    present_controllers = [controller_target(row.target) for row in bridge.controllers]
    present_managers = [manager_target(target) for target in database.managers().values()]
    new_controllers = [str(target) for target in controllers if target not in present_controllers]
    new_managers = [str(target) for target in managers if target not in present_managers]
    erases = not any(row.is_primary for row in bridge.controllers)
    return AttachPlan(
        bridge=bridge,
        findings=findings,
        backup=take_backup(database, uuid, new_controllers, new_managers, erases),
        database_commands=[add_manager(target) for target in new_managers],
        bridge_commands=_bridge_commands(bridge, new_controllers),
        managers=managers,
        other_managers=other_managers,
        has_local_daemon=has_local_daemon,
    )


def _ask(socket: Path, name: str) -> Any:
    """Return the daemon's answer, or None if it is not on this machine, or has none."""
    try:
        return get(socket, name)
    except ApiError:
        return None


def _daemons_controllers(setup: Any) -> list[OvsTarget]:
    if setup is None:
        return [_USUAL_CONTROLLER]
    for target in filter(None, map(controller_target, setup["controllers"])):
        return [target.on_loopback()]
    raise AttachError("the daemon does not listen for switches; set openflow.listen")


def _daemons_managers(setup: Any) -> list[OvsTarget]:
    listed = filter(None, map(manager_target, setup["managers"]))
    return [target.on_loopback() for target in listed][:1]


def _with_settings(bridge: BridgeRow) -> BridgeRow:
    """Return a bridge as it is with `BRIDGE_SETTINGS`."""
    return bridge._replace(fail_mode="secure", disables_in_band=True, speaks_openflow13=True)


def _check(bridge: BridgeRow, controllers: list[OvsTarget], managers: list[OvsTarget]) -> Iterator[DoctorFinding]:
    yield from check_bridge(_with_settings(bridge), bridge.name)
    yield from checks.rivals(bridge, controllers)
    for target in controllers:
        yield from checks.reachable(bridge, target, is_controller=True)
    for target in managers:
        yield from checks.reachable(bridge, target, is_controller=False)
    yield from checks.own_addresses(bridge)


def _check_other_daemons(
    bridge: BridgeRow, database: Database, controllers: list[OvsTarget], managers: list[OvsTarget]
) -> Iterator[DoctorFinding]:
    """Check that each daemon which can't be asked will get the bridge's rows."""
    if len(managers) >= len(controllers):
        return
    known = [*database.managers().values(), *map(str, managers)]
    may_be_read = all(daemons.may_read_database(controller, known) for controller in controllers)
    fix = "give --manager the target that is in each daemon's ovsdb.listen"
    yield checks.unread_database(bridge, may_be_read, fix)


def _check_daemon(bridge: BridgeRow, setup: Any, socket: Path) -> Iterator[DoctorFinding]:
    """Yield what `doctor` says of the daemon itself, and whether that would turn the bridge away."""
    dpid = format_dpid(bridge.switch)
    if setup["allowed_dpids"] and dpid not in setup["allowed_dpids"]:
        fix = f'add "{dpid}" to openflow.allowed_dpids, and run: mcastctl reload'
        yield DoctorFinding(
            "controller", Severity.ERROR, bridge.name, "The daemon does not allow its datapath ID.", fix
        )
    report = _ask(socket, "doctor")  # a standby has none
    if not report:
        return
    for found in report["findings"]:
        if found["switch"] is None and found["check"] != "ovsdb":
            yield DoctorFinding(found["check"], Severity(found["severity"]), None, found["message"], found["fix"])


def _bridge_commands(bridge: BridgeRow, new_controllers: list[str]) -> list[list[str]]:
    """Return one transaction, or none if all is in place. Unlike `set-controller`, it keeps service connections."""
    if bridge == _with_settings(bridge) and not new_controllers:
        return []
    command = ["set", "bridge", bridge.name, *BRIDGE_SETTINGS]
    for index, target in enumerate(new_controllers):
        command += "--", f"--id=@controller{index}", "create", "controller", f"target={json.dumps(target)}"
        command += "--", "add", "bridge", bridge.name, "controller", f"@controller{index}"
    return [command]

"""Attaching a bridge, confirming that, and undoing it."""

import shlex
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from mcastd.api.client import ApiError, get
from mcastd.attach.machine import AttachError, ofctl, read_database, vsctl
from mcastd.attach.plan import AttachPlan, AttachRequest, make_plan
from mcastd.attach.records import Records
from mcastd.attach.watchdog import Watchdog
from mcastd.diagnostics.doctor import findings
from mcastd.model.ports import format_dpid
from mcastd.ovsdb.targets import manager_target
from mcastd.southbound.codec.flows import COOKIE, COOKIE_MASK

_WAIT = 15.0  # for each of the two connections. ovsdb-server notes only every 5 s whether a manager is connected
_POLL = 0.1


def rehearse(request: AttachRequest) -> dict[str, Any]:
    """Return what `attach` would find and do."""
    _refuse_if_unconfirmed(Records(request.bridge))
    return _describe(make_plan(request))


def attach(request: AttachRequest, revert_after: float) -> dict[str, Any]:
    """Attach a bridge unless a check fails.

    It is put back unless it is confirmed in `revert_after` seconds. With 0, it needs no confirmation.
    """
    records = Records(request.bridge)
    with records.locked() as lock:
        _refuse_if_unconfirmed(records)
        plan = make_plan(request)
        answer = _describe(plan)
        if not answer["ok"] or not answer["commands"]:
            return answer
        records.save(plan.backup)
        watchdog = Watchdog(records, revert_after)
        try:
            watchdog.start(lock)
            _carry_out(plan, request.socket)
        except AttachError as error:
            records.revert()
            raise AttachError(f"{error}; {request.bridge} has been put back") from None
        if revert_after:
            watchdog.on_attached()
        else:
            records.confirm()
    return answer | {"changed": True, "backup": str(records.backup), "revert_after_s": revert_after or None}


def confirm(bridge: str) -> bool:
    """Keep a bridge attached. Return whether it was waiting for that."""
    records = Records(bridge)
    with records.locked():
        _refuse_without_backup(records)
        if records.marker() is None:
            return False
        records.confirm()
        return True


def revert(bridge: str) -> None:
    """Put a bridge back now, whether or not it was confirmed."""
    records = Records(bridge)
    with records.locked():
        _refuse_without_backup(records)
        records.revert()


def _refuse_if_unconfirmed(records: Records) -> None:
    if records.marker() is not None:
        command = shlex.join(["mcastctl", "adopt", records.bridge])
        raise AttachError(f"{records.bridge} waits to be confirmed; run {command} with --confirm or --revert")


def _refuse_without_backup(records: Records) -> None:
    if not records.backup.exists():
        raise AttachError(f"adopt has not attached {records.bridge}, or has put it back already")


def _describe(plan: AttachPlan) -> dict[str, Any]:
    entries = plan.backup.entries
    return {
        "ok": not findings.has_error(plan.findings),
        "bridge": plan.bridge.name,
        "findings": [finding._asdict() for finding in plan.findings],
        "commands": [findings.vsctl_line(*command) for command in plan.database_commands + plan.bridge_commands],
        "flows": len(entries.flows) if entries else 0,
        "changed": False,
        "backup": None,
        "revert_after_s": None,
    }


def _carry_out(plan: AttachPlan, socket: Path) -> None:
    """Connect the database first, so that the daemon knows the ports' VLANs before it forwards anything."""
    for command in plan.database_commands:
        vsctl(*command)
    if plan.managers:
        _wait_until(lambda: _is_database_read(plan, socket), "mcastd did not get the bridge's rows")
    for command in plan.bridge_commands:
        vsctl(*command)
    own_flows = f"cookie={COOKIE:#x}/{COOKIE_MASK:#x}"
    _wait_until(lambda: bool(ofctl("dump-flows", plan.bridge.name, own_flows).strip()), "mcastd wrote no flows")


def _is_database_read(plan: AttachPlan, socket: Path) -> bool:
    """Ask the local daemon. Of any other, only the database's connection to it can be seen."""
    if plan.has_local_daemon and not _has_rows(plan, socket):
        return False
    managers = read_database().cells("Manager").values()
    connected = [manager_target(cells.text("target")) for cells in managers if cells.flag("is_connected")]
    return all(target in connected for target in plan.other_managers)


def _has_rows(plan: AttachPlan, socket: Path) -> bool:
    try:
        return format_dpid(plan.bridge.switch) in get(socket, "setup")["bridges"]
    except ApiError:
        return False


def _wait_until(condition: Callable[[], bool], otherwise: str) -> None:
    deadline = time.monotonic() + _WAIT
    while not condition():
        if time.monotonic() > deadline:
            raise AttachError(f"{otherwise} in {_WAIT:g} s, and its log may say why")
        time.sleep(_POLL)

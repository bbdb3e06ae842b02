"""What a bridge was like before it was attached, and how to put that back."""

import json
from contextlib import suppress
from typing import Literal

from pydantic import BaseModel

from mcastd.attach.machine import EVERY_VERSION, AttachError, Database, ofctl, read_database, vsctl

_IN_BAND = "disable-in-band"
_WITHOUT_METERS = {"OpenFlow10", "OpenFlow11", "OpenFlow12"}


class SavedEntries(BaseModel):
    """A bridge's entries, each as ovs-ofctl prints it."""

    flows: list[str]
    groups: list[str]
    meters: list[str] | None  # None if the bridge speaks no version of OpenFlow that has meters


class Backup(BaseModel):
    format: Literal[1] = 1
    bridge: str
    uuid: str
    protocols: list[str]
    fail_mode: str | None
    disable_in_band: str | None
    added_controllers: list[str]
    added_managers: list[str]
    entries: SavedEntries | None  # None if the bridge had a controller already, so that attaching it erases nothing


def take_backup(database: Database, uuid: str, controllers: list[str], managers: list[str], erases: bool) -> Backup:
    """Read all that attaching a bridge will change. `controllers` and `managers` are the targets that it will add."""
    cells = database.cells("Bridge")[uuid]
    name = cells.text("name")
    protocols = cells.many("protocols", str)
    return Backup(
        bridge=name,
        uuid=uuid,
        protocols=protocols,
        fail_mode=cells.optional("fail_mode", str),
        disable_in_band=cells.mapping("other_config").get(_IN_BAND),
        added_controllers=controllers,
        added_managers=managers,
        entries=_read_entries(name, protocols) if erases else None,
    )


def restore(backup: Backup) -> None:
    """Put a bridge back. Doing so twice does no harm. A bridge that has been deleted since is left alone."""
    database = read_database()
    exists = database.find_bridge(backup.bridge) == backup.uuid
    commands = _remove_managers(backup, database)
    if exists:
        commands += _restore_settings(backup, database)
    if commands:
        vsctl(*commands)
    if exists and backup.entries:  # only now, since OVS erases them when the last controller goes
        _write_entries(backup.bridge, backup.protocols, backup.entries)


def _versions_for_flows(protocols: list[str]) -> list[str]:
    """Leave out OpenFlow 1.5 if there is a choice, since it rewrites actions such as `load`."""
    older = [version for version in protocols or EVERY_VERSION if version != "OpenFlow15"]
    return older or protocols


def _read_entries(bridge: str, protocols: list[str]) -> SavedEntries:
    flows = _without_headings(ofctl("dump-flows", bridge, versions=_versions_for_flows(protocols)))
    try:
        ofctl("parse-flows", "-", stdin="\n".join(flows))
    except AttachError as error:
        raise AttachError(f"the flows of {bridge} could not be put back: {error}") from None
    meters = None
    if not protocols or not _WITHOUT_METERS.issuperset(protocols):
        text = " ".join(_without_headings(ofctl("dump-meters", bridge)))  # each band has a line of its own
        meters = [f"meter={rest.strip()}" for rest in text.split("meter=")[1:]]
    return SavedEntries(flows=flows, groups=_without_headings(ofctl("dump-groups", bridge)), meters=meters)


def _write_entries(bridge: str, protocols: list[str], entries: SavedEntries) -> None:
    """Write meters and groups first, since flows refer to them."""
    if entries.meters is not None:
        with suppress(AttachError):  # a datapath that has no meters may refuse
            ofctl("del-meters", bridge)
        for meter in entries.meters:
            ofctl("add-meter", bridge, meter)
    ofctl("del-groups", bridge)
    if entries.groups:
        ofctl("add-groups", bridge, "-", stdin="\n".join(entries.groups))
    ofctl("del-flows", bridge)
    if entries.flows:
        ofctl("add-flows", bridge, "-", stdin="\n".join(entries.flows), versions=_versions_for_flows(protocols))


def _without_headings(dump: str) -> list[str]:
    lines = [line.strip() for line in dump.splitlines()]
    return [line for line in lines if line and not line.startswith(("OFPST_", "NXST_"))]


def _restore_settings(backup: Backup, database: Database) -> list[str]:
    bridge = backup.uuid
    commands = ["--", "set", "bridge", bridge, f"protocols={json.dumps(backup.protocols)}"]
    commands.append(f"fail_mode={backup.fail_mode or '[]'}")
    if backup.disable_in_band is None:
        commands += "--", "remove", "bridge", bridge, "other_config", _IN_BAND
    else:
        commands.append(f"other_config:{_IN_BAND}={json.dumps(backup.disable_in_band)}")
    for uuid, target in database.controllers(bridge).items():
        if target in backup.added_controllers:
            commands += "--", "remove", "bridge", bridge, "controller", uuid
    return commands


def _remove_managers(backup: Backup, database: Database) -> list[str]:
    """Return the commands that remove the added managers, unless a bridge that was attached since needs them."""
    for bridge in database.tables["Bridge"]:
        if bridge != backup.uuid and set(database.controllers(bridge).values()) & set(backup.added_controllers):
            return []
    commands: list[str] = []
    for uuid, target in database.managers().items():
        if target in backup.added_managers:
            commands += "--", "remove", "open_vswitch", ".", "manager_options", uuid
    return commands

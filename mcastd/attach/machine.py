"""This machine's Open vSwitch and addresses, through ovs-vsctl, ovs-ofctl, ip and ss."""

import json
import os
import shutil
import subprocess
from collections.abc import Sequence
from typing import Any, NamedTuple

from mcastd.model.database import BridgeRow
from mcastd.ovsdb.columns import OPTIONAL, Cells
from mcastd.ovsdb.errors import DatabaseError
from mcastd.ovsdb.replica import Replica

_PATH = os.pathsep.join([os.environ.get("PATH", os.defpath), "/usr/local/sbin", "/usr/sbin", "/sbin"])
_TIMEOUT = "--timeout=20"
EVERY_VERSION = tuple(f"OpenFlow1{minor}" for minor in range(6))


class AttachError(Exception):
    """Something that `adopt` needs is missing, or has failed."""


class NoSuchBridgeError(AttachError):
    """The bridge that was named does not exist."""


class KernelInterface(NamedTuple):
    """Where one of the kernel's interfaces sends its frames."""

    parent: str | None = None  # of a VLAN interface or a macvlan, or the other end of a veth
    remote: str | None = None  # the address of a tunnel's other end
    master: str | None = None  # the Linux bridge or bond that holds it


class Database(NamedTuple):
    """The local database at one moment."""

    tables: dict[str, dict[str, dict[str, Any]]]  # each table's rows, by their UUIDs

    def cells(self, table: str) -> dict[str, Cells]:
        return {uuid: Cells(table, row) for uuid, row in self.tables[table].items()}

    def find_bridge(self, name: str) -> str | None:
        """Return the UUID of the bridge with this name."""
        return next((uuid for uuid, cells in self.cells("Bridge").items() if cells.text("name") == name), None)

    def bridge(self, uuid: str) -> BridgeRow | None:
        """Return a bridge as the daemon would see it, or None if ovs-vswitchd has not set it up."""
        replica = Replica()
        try:
            for table, rows in self.tables.items():
                for row_uuid, row in rows.items():
                    replica.set_row(table, row_uuid, row)
            return replica.bridges()[uuid]
        except DatabaseError as error:
            raise AttachError(f"cannot read the database: {error}") from None

    def controllers(self, bridge: str) -> dict[str, str]:
        """Return the target of each controller of the bridge with this UUID, by the controller's UUID."""
        controllers = self.cells("Controller")
        uuids = self.cells("Bridge")[bridge].references("controller")
        return {uuid: controllers[uuid].text("target") for uuid in uuids}

    def managers(self) -> dict[str, str]:
        """Return the target of each manager, by its UUID."""
        return {uuid: cells.text("target") for uuid, cells in self.cells("Manager").items()}


def read_database() -> Database:
    commands = [word for table in OPTIONAL for word in ("--", "list", table)]
    listings = vsctl("--format=json", "--data=json", *commands).split("\n")
    tables = {}
    for table, listing in zip(OPTIONAL, listings, strict=False):
        parsed = json.loads(listing)
        rows = [dict(zip(parsed["headings"], values, strict=True)) for values in parsed["data"]]
        tables[table] = {row["_uuid"][1]: row for row in rows}
    return Database(tables)


def vsctl(*arguments: str) -> str:
    return _run("ovs-vsctl", _TIMEOUT, *arguments)


def ofctl(*arguments: str, stdin: str = "", versions: Sequence[str] = EVERY_VERSION) -> str:
    """Run ovs-ofctl with the newest of these versions of OpenFlow that the bridge allows."""
    options = "--no-names", "--no-stats", f"--protocols={','.join(versions)}"
    return _run("ovs-ofctl", _TIMEOUT, *options, "--", *arguments, stdin=stdin)


def interface_towards(host: str) -> str | None:
    """Return the interface by which this machine reaches an address, if it has a route."""
    return _route_to(host).get("dev")


def is_own_address(host: str) -> bool:
    return _route_to(host).get("type") == "local"


def read_interfaces() -> dict[str, KernelInterface]:
    """Return the kernel's interfaces, by name."""
    interfaces = {}
    for listed in json.loads(_run("ip", "-json", "-details", "link", "show")):
        details = listed.get("linkinfo", {}).get("info_data", {})
        interfaces[listed["ifname"]] = KernelInterface(
            parent=listed.get("link") or details.get("link"),
            remote=details.get("remote") or details.get("remote6"),
            master=listed.get("master"),
        )
    return interfaces


def callers_of(port: int) -> list[str]:
    """Return the addresses that are connected to a TCP port of this machine."""
    lines = _run("ss", "--no-header", "--tcp", "--numeric", "state", "established", f"sport = :{port}").splitlines()
    peers = [line.split()[3].rpartition(":")[0] for line in lines]
    return [peer.partition("%")[0].strip("[]").removeprefix("::ffff:") for peer in peers]


def interfaces_with_addresses() -> set[str]:
    """Return the interfaces that have an address which reaches beyond their link."""
    listed = json.loads(_run("ip", "-json", "address", "show"))
    return {
        interface["ifname"]
        for interface in listed
        if any(address.get("scope") == "global" for address in interface.get("addr_info", ()))
    }


def _route_to(host: str) -> dict[str, str]:
    """Return the route as ip prints it, which is empty if there is none."""
    try:
        routes = json.loads(_run("ip", "-json", "route", "get", host))
    except AttachError:
        return {}
    return routes[0] if routes else {}


def _run(program: str, *arguments: str, stdin: str = "") -> str:
    path = shutil.which(program, path=_PATH)
    if path is None:
        raise AttachError(f"{program} is not installed; run adopt on the switch's own machine")
    done = subprocess.run([path, *arguments], input=stdin, capture_output=True, encoding="utf-8", errors="replace")
    if done.returncode:
        last_line = done.stderr.strip().rpartition("\n")[2]
        raise AttachError(last_line or f"{program} failed with status {done.returncode}")
    return done.stdout

"""The last that any database said of each bridge. It outlasts connections, controllers and restarts."""

import asyncio
from collections.abc import Callable, Hashable, Mapping
from time import monotonic

import structlog

from mcastd.controller.controller import Controller
from mcastd.daemon.state import BridgesFile, StoreError
from mcastd.model.database import BridgeRow, DatabaseProgress
from mcastd.model.ports import SwitchId, format_dpid

MAX_BRIDGES = 8192

_SWEEP_INTERVAL = 1.0
_UNUSED_TIME = 600.0  # after a start, a switch has this long to connect before its remembered rows are dropped
_WRITE_INTERVAL = 0.05
_RETRY_INTERVAL = 5.0

_log = structlog.get_logger()


class KnownBridges:
    """Owns one value for each datapath ID, and keeps the controller and the file up to date with them.

    Each connection *offers* its database's bridges. Of several offers with one datapath ID, the earliest counts.
    """

    def __init__(self, file: BridgesFile, is_used: bool) -> None:
        """If no database `is_used`, nothing is remembered: rows that no database can correct would go stale."""
        self._file = file
        if not is_used:
            file.remove()
        self._bridges = {bridge.switch: bridge for bridge in file.load()} if is_used else {}
        self._offers: dict[SwitchId, dict[tuple[Hashable, str], BridgeRow]] = {}  # by connection and UUID
        self._offered_by: dict[Hashable, dict[str, SwitchId]] = {}  # for each connection, by UUID
        self._unused_since: dict[SwitchId, float] = {}
        self._listed: set[SwitchId] = set()  # the switches that the controller had at the last sweep
        self._progress = DatabaseProgress()
        self._needs_saving = asyncio.Event()
        self._write_has_failed = False

    def attach(self, controller: Controller, schedule: Callable[[], None]) -> None:
        """Give a new controller every bridge, and from now on each change, after which `schedule` is called."""
        self._controller = controller
        self._schedule = schedule
        self._listed = set()
        for bridge in self._bridges.values():
            controller.on_bridge(bridge, monotonic())
        controller.on_database_progress(self._progress, monotonic())

    def on_progress(self, progress: DatabaseProgress) -> None:
        """Tell the controller whether more bridges may be about to come."""
        if progress != self._progress:
            self._progress = progress
            self._controller.on_database_progress(progress, monotonic())
            self._schedule()

    def on_rows(self, connection: Hashable, bridges: Mapping[str, BridgeRow | None]) -> None:
        """Take all the bridges of a connection's database, by their UUIDs. None is one that has no datapath ID."""
        before = self._offered_by.get(connection, {})
        offered = {uuid: bridge for uuid, bridge in bridges.items() if bridge}
        self._offered_by[connection] = {uuid: bridge.switch for uuid, bridge in offered.items()}
        for uuid, bridge in offered.items():
            self._offers.setdefault(bridge.switch, {})[connection, uuid] = bridge
        for uuid, switch in before.items():
            if uuid not in bridges:
                self._withdraw(switch, connection, uuid, is_gone=True)
            elif uuid not in offered:
                self._withdraw(switch, connection, uuid, is_gone=False)
            elif offered[uuid].switch != switch:
                self._withdraw(switch, connection, uuid, is_gone=True)
        for bridge in offered.values():
            self._take_earliest_offer(bridge.switch)

    def on_closed(self, connection: Hashable) -> None:
        """Keep what a connection has said, and mark it as no longer current."""
        for uuid, switch in self._offered_by.pop(connection, {}).items():
            self._withdraw(switch, connection, uuid, is_gone=False)

    def faults(self) -> list[str]:
        """Return why some bridges of the connected databases are not used."""
        faults = []
        for switch, offers in self._offers.items():
            names = {uuid: bridge.name for (_, uuid), bridge in offers.items()}
            if len(names) > 1:
                listed = " and ".join(names.values())
                faults.append(f"the bridges {listed} have the same datapath ID, {format_dpid(switch)}")
        if self._offers.keys() - self._bridges.keys():
            faults.append(f"the databases have more than {MAX_BRIDGES:,} bridges")
        return faults

    def sweep(self, now: float) -> None:
        """Drop the bridges that neither a connected database nor the controller has."""
        listed = set(self._controller.queries.switches())
        forgotten = set() if self._controller.queries.is_standby else self._listed - listed
        self._listed = listed
        unused = self._bridges.keys() - self._offers.keys() - listed
        self._unused_since = {switch: self._unused_since.get(switch, now) for switch in unused}
        for switch, since in self._unused_since.items():
            is_deleted = not self._bridges[switch].ports
            if switch in forgotten or is_deleted or now - since > _UNUSED_TIME:
                del self._bridges[switch]
                self._controller.forget_bridge(switch)
                self._needs_saving.set()

    async def keep_sweeping(self) -> None:
        while True:
            self.sweep(monotonic())
            await asyncio.sleep(_SWEEP_INTERVAL)

    async def keep_saving(self) -> None:
        """Write the file after each change until cancelled, and then once more if it is behind."""
        writing: asyncio.Task[None] | None = None
        try:
            while await self._needs_saving.wait():
                writing = asyncio.create_task(self._save())
                await asyncio.shield(writing)  # a write that is abandoned might overtake the last one
                await asyncio.sleep(_RETRY_INTERVAL if self._write_has_failed else _WRITE_INTERVAL)
        finally:
            if writing:
                await writing
            if self._needs_saving.is_set():
                await self._save()

    def _withdraw(self, switch: SwitchId, connection: Hashable, uuid: str, is_gone: bool) -> None:
        """End one offer. A bridge that `is_gone` loses its ports, since a new one may have its ID and other VLANs."""
        offers = self._offers[switch]
        del offers[connection, uuid]
        if offers:
            self._take_earliest_offer(switch)
            return
        del self._offers[switch]
        if last := self._bridges.get(switch):
            kept = BridgeRow(switch, last.name, {}) if is_gone else last
            self._set(kept._replace(is_current=False))

    def _take_earliest_offer(self, switch: SwitchId) -> None:
        if switch in self._bridges or len(self._bridges) < MAX_BRIDGES:
            self._set(next(iter(self._offers[switch].values())))

    def _set(self, bridge: BridgeRow) -> None:
        last = self._bridges.get(bridge.switch)
        self._bridges[bridge.switch] = bridge
        if bridge == last:
            return
        if last is None or (bridge.name, bridge.ports) != (last.name, last.ports):
            self._needs_saving.set()
        self._controller.on_bridge(bridge, monotonic())
        self._schedule()

    async def _save(self) -> None:
        self._needs_saving.clear()
        try:
            await self._file.save(list(self._bridges.values()))
        except StoreError as error:
            if not self._write_has_failed:
                _log.warning("the databases' rows are not stored", reason=str(error))
            self._write_has_failed = True
            self._needs_saving.set()
        else:
            if self._write_has_failed:
                _log.info("the databases' rows are stored again")
            self._write_has_failed = False

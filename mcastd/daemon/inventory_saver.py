"""Keeps the stored inventory up to date. Only `forget` ever waits for that."""

import asyncio
from collections.abc import Awaitable, Callable
from time import monotonic

import structlog

from mcastd.controller.queries import Queries
from mcastd.daemon.state import StoreError
from mcastd.fabric.inventory import Inventory

_INTERVAL = 0.2
_RETRY_INTERVAL = 5.0

_log = structlog.get_logger()


class InventorySaver:
    """Owns the knowledge of what the store holds. One write runs at a time, and a standby makes none."""

    def __init__(
        self, queries: Callable[[], Queries], write: Callable[[Inventory], Awaitable[None]], stored: Inventory
    ) -> None:
        """`queries` returns those of the present controller. `write` raises StoreError if it fails."""
        self._queries = queries
        self._write = write
        self._stored: Inventory | None = stored  # None if it is not known what the store holds
        self._stored_version: int | None = None
        self._retry_at: float | None = None  # None unless the last write failed
        self._writing = asyncio.Lock()

    async def run(self) -> None:
        """Save soon after each change until cancelled, and then once more."""
        try:
            while True:
                await asyncio.sleep(_INTERVAL)
                if self._is_due():
                    await self.save()
        finally:
            await self.save()

    async def save(self) -> str | None:
        """Store the inventory as it is now. Return why that failed, or None.

        A write goes on if its caller is cancelled, so that a later one can't overtake it.
        """
        return await asyncio.shield(self._save())

    def invalidate(self) -> None:
        """Have the inventory written soon even if it does not change, as is needed after an election."""
        self._stored = None
        self._stored_version = None

    def _is_due(self) -> bool:
        if self._retry_at is not None and monotonic() < self._retry_at:
            return False
        queries = self._queries()
        # Recovery changes it all the time, and needs the processor more.
        return queries.inventory_version != self._stored_version and not queries.is_recovering

    async def _save(self) -> str | None:
        async with self._writing:
            queries = self._queries()
            if queries.is_standby:
                return "this daemon is no longer the leader"
            inventory = queries.inventory()
            self._stored_version = queries.inventory_version
            if inventory == self._stored:
                return None
            self._stored = inventory  # before the write, so that an `invalidate` during it has effect
            try:
                await self._write(inventory)
            except StoreError as error:
                self._on_failure(str(error))
                return str(error)
            if self._retry_at is not None:
                _log.info("the inventory is stored again")
            self._retry_at = None
            return None

    def _on_failure(self, reason: str) -> None:
        if self._retry_at is None:
            _log.warning("the inventory is not stored", reason=reason)
        self._retry_at = monotonic() + _RETRY_INTERVAL
        self.invalidate()

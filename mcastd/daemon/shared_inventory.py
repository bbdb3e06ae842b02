"""The inventory that the daemons of a cluster share, at PREFIX/inventory in etcd."""

import asyncio
from contextlib import suppress

import structlog

from mcastd.controller.stored import UnreadableError
from mcastd.daemon import etcd, inventory_format
from mcastd.daemon.etcd import EtcdClient, EtcdError
from mcastd.daemon.state import WITHOUT_INVENTORY, StoreError
from mcastd.fabric.inventory import Inventory

_log = structlog.get_logger()


class SharedInventory:
    """Owns a copy of the latest inventory that this daemon has seen.

    Nothing here raises EtcdError, so that trouble with the inventory never costs an election. A `revision` is that at
    which this daemon made the leader's key, and each write is conditional on it.
    """

    def __init__(self, client: EtcdClient, key: str, leader_key: str, local: Inventory) -> None:
        """`local` is used until etcd has an inventory."""
        self._client = client
        self._key = key
        self._leader_key = leader_key
        self._copy = inventory_format.encode(local)
        self._copied_revision = 0

    async def follow(self) -> None:
        """Bring the copy up to date, if etcd has an inventory and answers."""
        with suppress(EtcdError):
            revision = await self._client.last_change(self._key)
            if revision != self._copied_revision and (item := await self._client.read(self._key)):
                self._copy = item.value
                self._copied_revision = revision

    async def load(self, revision: int) -> Inventory:
        """Return the inventory for a new leader: etcd's, or else the copy. If it is unreadable, keep it aside."""
        self._copied_revision = 0
        with suppress(EtcdError):
            if item := await self._client.read(self._key):
                self._copy = item.value
        try:
            return await asyncio.to_thread(inventory_format.decode, self._copy)
        except UnreadableError as error:
            _log.warning(WITHOUT_INVENTORY, reason=str(error), kept_as=await self._keep_aside(revision))
            return Inventory()

    async def save(self, inventory: Inventory, revision: int) -> None:
        """Store `inventory` in etcd. Raises StoreError unless etcd confirms that."""
        self._copy = await asyncio.to_thread(inventory_format.encode, inventory)
        await self._put(self._key, revision)

    async def _keep_aside(self, revision: int) -> str | None:
        """Put the copy under another key. Return that key, or None if etcd did not take it."""
        key = f"{self._key}.unread-{revision}"
        try:
            await self._put(key, revision)
        except StoreError:
            return None
        return key

    async def _put(self, key: str, revision: int) -> None:
        try:
            made, _ = await self._client.if_created(self._leader_key, revision, [etcd.put(key, self._copy)], [])
        except EtcdError as error:
            raise StoreError(f"etcd did not take it: {error}") from None
        if not made:
            raise StoreError("this daemon is no longer the leader")

"""The election of one leader through etcd, and the stored state and inventory that the daemons share there.

The leader is whoever made the key PREFIX/leader, which goes with its lease. A leader that can't reach etcd goes on
serving, until etcd or a switch tells it of a newer one. It only can't store anything.
"""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from math import inf
from time import monotonic

import structlog

from mcastd.config.sections import ClusterSection
from mcastd.controller import stored
from mcastd.controller.stored import Stored
from mcastd.daemon import etcd
from mcastd.daemon.etcd import EtcdClient, EtcdError, EtcdRefusedError, Item
from mcastd.daemon.shared_inventory import SharedInventory
from mcastd.daemon.state import StoreError
from mcastd.fabric.inventory import Inventory
from mcastd.southbound.roles import Role, Standby, Term

_POLL_INTERVAL = 0.2

_log = structlog.get_logger()


class Cluster:
    """This daemon's part in the election, and its store while it leads.

    It owns the lease, the term and a copy of the stored state. Each write of the state is conditional on the leader's
    key still being this daemon's, so a deposed leader can't overwrite its successor's.
    """

    def __init__(
        self,
        settings: ClusterSection,
        client: EtcdClient,
        local: Stored,
        local_inventory: Inventory,
        on_role: Callable[[Role, Inventory], None],
        on_stored: Callable[[Stored], None],
        on_leading: Callable[[], None],
    ) -> None:
        """If etcd holds no state, as when it is new, the leader puts the last that it knew there: at first, `local`.

        `on_role` is given the inventory to start from. `on_leading` is called whenever this daemon may write again, at
        an election or after a lapse, when etcd may lack its inventory.
        """
        self.name = settings.name
        self.leader: str | None = None  # as etcd last said
        self.problem: str | None = None  # why etcd can't be reached
        self.writing = asyncio.Lock()  # is held from reading the state until its change has been made
        self._lease_seconds = settings.lease
        prefix = settings.prefix.rstrip("/")
        self._leader_key = f"{prefix}/leader"
        self._state_key = f"{prefix}/state"
        self._client = client
        self._known_state = stored.encode(local)  # the latest state that this daemon has seen
        self._followed_revision = 0  # the revision at which a standby last read that
        self._inventory = SharedInventory(client, f"{prefix}/inventory", self._leader_key, local_inventory)
        self._on_role = on_role
        self._on_leading = on_leading
        self._on_stored = on_stored
        self._term: Term | None = None
        self._lease = 0
        self._lease_ends = -inf  # at the earliest
        self._revision = 0  # of the leader's key, while it is this daemon's
        self._write_unconfirmed = False  # whether a write that failed may have been made
        self._resigned = False

    async def run(self) -> None:
        """Poll etcd until cancelled, and report each change of role."""
        try:
            while True:
                await self._poll_once()
                await asyncio.sleep(_POLL_INTERVAL)
        finally:
            await self._revoke()  # so that a standby need not wait for the lease to expire

    def resign(self, reason: str) -> None:
        """Become a standby at once. The next poll gives up the lease."""
        _log.warning("standing by", reason=reason)
        self._term = None
        self._revision = 0
        self._resigned = True
        self.leader = None
        self._on_role(Standby(), Inventory())

    async def save(self, state: Stored) -> None:
        """Store `state` in etcd. Raises StoreError unless etcd confirms that."""
        data = await asyncio.to_thread(stored.encode, state)
        write = etcd.put(self._state_key, data)
        if not self._revision or self.problem or self._write_unconfirmed:
            raise StoreError(f"nothing can be stored until etcd is back: {self.problem or 'waiting for its answer'}")
        try:
            made, _ = await self._client.if_created(self._leader_key, self._revision, [write], [])
        except EtcdRefusedError as error:
            raise StoreError(f"etcd refused the change: {error}") from None
        except EtcdError as error:
            self._write_unconfirmed = True
            raise StoreError(f"etcd did not confirm the change: {error}") from None
        if not made:
            raise StoreError("this daemon is no longer the leader")
        self._known_state = data

    async def save_inventory(self, inventory: Inventory) -> None:
        """Store `inventory` in etcd. Raises StoreError unless etcd confirms that, which has no bearing on `save`."""
        if not self._revision or self.problem:
            raise StoreError(f"nothing can be stored until etcd is back: {self.problem or 'waiting for its answer'}")
        await self._inventory.save(inventory, self._revision)

    async def _poll_once(self) -> None:
        try:
            await self._poll()
        except EtcdError as error:
            if not self.problem:
                _log.warning("etcd lost", reason=str(error))
            self.problem = str(error)
        else:
            if self.problem:
                _log.info("etcd is back")
            self.problem = None

    async def _poll(self) -> None:
        """Keep the lease, claim the leader's key if it is free, and then lead or follow."""
        if self._resigned:
            self._resigned = False
            await self._revoke()
        await self._keep_lease()
        holder = await self._client.read(self._leader_key)
        if holder is None:
            read = etcd.get(self._leader_key)
            claim = etcd.put(self._leader_key, self.name.encode(), self._lease)
            _, (holder,) = await self._client.if_created(self._leader_key, 0, [claim, read], [read])
        if holder and holder.lease == self._lease:
            if holder.created != self._revision or self._write_unconfirmed:
                await self._lead(holder)
        elif holder:
            name = holder.value.decode(errors="replace")[:200]
            if self._term:
                self.resign(f"{name} has been elected")
            self.leader = name
            await self._follow()

    async def _keep_lease(self) -> None:
        """Renew the lease, or get a new one if there is none or it has expired."""
        asked = monotonic()
        seconds = await self._client.renew(self._lease) if self._lease else 0
        if not seconds:
            self._revision = 0
            self._lease = await self._client.grant(self._lease_seconds)
            seconds = self._lease_seconds
        self._lease_ends = asked + seconds

    async def _follow(self) -> None:
        """Keep a copy of the stored state, and of the inventory.

        If etcd loses its data, a standby is as likely to win the next election as the leader.
        """
        revision = await self._client.last_change(self._state_key)
        if revision != self._followed_revision and (item := await self._client.read(self._state_key)):
            self._known_state = item.value
            self._followed_revision = revision
        await self._inventory.follow()

    async def _lead(self, holder: Item) -> None:
        """Load the inventory and the stored state, and start a term.

        After a lapse in which nobody took the switches, the same term goes on.
        """
        inventory = Inventory() if self._term else await self._inventory.load(holder.created)
        async with self.writing:
            state = await self._load(holder.created)
            if self._resigned:
                return
            self._revision = holder.created
            self._write_unconfirmed = False
            self.leader = self.name
            self._on_stored(state)
        if self._term is None:
            self._term = Term(holder.created, lambda: bool(self._revision) and monotonic() < self._lease_ends)
            _log.info("elected", generation=holder.created)
            self._on_role(self._term, inventory)
        self._on_leading()

    async def _load(self, revision: int) -> Stored:
        """Read the stored state. If etcd has none, write the last known. If it is unreadable, keep it aside."""
        item = await self._client.read(self._state_key)
        data = item.value if item else self._known_state
        self._followed_revision = 0
        aside = []
        try:
            state = await asyncio.to_thread(stored.decode, data)
        except stored.UnreadableError as error:
            key = f"{self._state_key}.unread-{revision}"
            aside = [etcd.put(key, data)]
            state = Stored()
            data = stored.encode(state)
            _log.warning("starting without the stored joins and drains", reason=str(error), kept_as=key)
        if aside or not item:
            write = etcd.put(self._state_key, data)
            try:
                await self._client.if_created(self._leader_key, revision, [*aside, write], [])
            except EtcdError as error:
                if aside and not isinstance(error, EtcdRefusedError):
                    raise  # a later change must not replace a value that has no copy yet
                # This daemon holds the leader's key, so nobody else could serve the switches.
                _log.warning("the stored joins and drains are not shared with the standbys", reason=str(error))
        self._known_state = data
        return state

    async def _revoke(self) -> None:
        lease = self._lease
        self._lease = 0
        if lease:
            with suppress(EtcdError):  # it expires by itself
                await self._client.revoke(lease)

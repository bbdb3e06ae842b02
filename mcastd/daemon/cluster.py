"""The election of one leader through etcd, and the stored state that the daemons share there.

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
from mcastd.daemon.etcd import Etcd, EtcdError, Item, RefusedError
from mcastd.daemon.state import StoreError
from mcastd.southbound.roles import Role, Standby, Term

_POLL = 0.2

_log = structlog.get_logger()


class Cluster:
    def __init__(
        self,
        settings: ClusterSection,
        client: Etcd,
        local: Stored,
        on_role: Callable[[Role], None],
        on_stored: Callable[[Stored], None],
    ) -> None:
        """If etcd holds no state, as when it is new, the leader puts the last that it knew there: at first, `local`."""
        self.name = settings.name
        self.leader: str | None = None  # as etcd last said
        self.problem: str | None = None  # why etcd can't be reached
        self.writing = asyncio.Lock()  # is held from reading the state until its change has been made
        self._seconds = settings.lease
        self._leader_key, self._state_key = (f"{settings.prefix.rstrip('/')}/{key}" for key in ("leader", "state"))
        self._client = client
        self._known = stored.encode(local)
        self._followed = 0  # the revision at which a standby last read that
        self._on_role = on_role
        self._on_stored = on_stored
        self._term: Term | None = None
        self._lease = 0
        self._lease_ends = -inf  # at the earliest
        self._revision = 0  # of the leader's key, while it is this daemon's
        self._unsure = False  # whether a write that failed may have been made
        self._resigned = False

    async def run(self) -> None:
        try:
            while True:
                await self._poll_once()
                await asyncio.sleep(_POLL)
        finally:
            await self._revoke()  # so that a standby need not wait for the lease to expire

    def resign(self, reason: str) -> None:
        _log.warning("standing by", reason=reason)
        self._term, self._revision, self._resigned, self.leader = None, 0, True, None
        self._on_role(Standby())

    async def save(self, state: Stored) -> None:
        write = etcd.put(self._state_key, data := await asyncio.to_thread(stored.encode, state))
        if not self._revision or self.problem or self._unsure:
            raise StoreError(f"nothing can be stored until etcd is back: {self.problem or 'waiting for its answer'}")
        try:
            made, _ = await self._client.if_created(self._leader_key, self._revision, [write], [])
        except RefusedError as error:
            raise StoreError(f"etcd refused the change: {error}") from None
        except EtcdError as error:
            self._unsure = True
            raise StoreError(f"etcd did not confirm the change: {error}") from None
        if not made:
            raise StoreError("this daemon is no longer the leader")
        self._known = data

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
        if self._resigned:
            self._resigned = False
            await self._revoke()
        asked = monotonic()
        if not (self._lease and (seconds := await self._client.renew(self._lease))):
            self._revision = 0
            self._lease, seconds = await self._client.grant(self._seconds), self._seconds
        self._lease_ends = asked + seconds
        if (holder := await self._client.read(self._leader_key)) is None:
            look = etcd.get(self._leader_key)
            bid = etcd.put(self._leader_key, self.name.encode(), self._lease)
            _, (holder,) = await self._client.if_created(self._leader_key, 0, [bid, look], [look])
        if holder and holder.lease == self._lease:
            if holder.created != self._revision or self._unsure:
                await self._lead(holder)
        elif holder:
            name = holder.value.decode(errors="replace")[:200]
            if self._term:
                self.resign(f"{name} has been elected")
            self.leader = name
            await self._follow()

    async def _follow(self) -> None:
        """If etcd loses its data, a standby is as likely to win the next election as the leader."""
        revision = await self._client.last_change(self._state_key)
        if revision != self._followed and (item := await self._client.read(self._state_key)):
            self._known, self._followed = item.value, revision

    async def _lead(self, holder: Item) -> None:
        """After a lapse in which nobody took the switches, the same term goes on."""
        async with self.writing:
            state = await self._load(holder.created)
            if self._resigned:
                return
            self._revision, self._unsure, self.leader = holder.created, False, self.name
            self._on_stored(state)
        if self._term is None:
            self._term = Term(holder.created, lambda: bool(self._revision) and monotonic() < self._lease_ends)
            _log.info("elected", generation=holder.created)
            self._on_role(self._term)

    async def _load(self, revision: int) -> Stored:
        item, aside = await self._client.read(self._state_key), []
        data, self._followed = item.value if item else self._known, 0
        try:
            state = await asyncio.to_thread(stored.decode, data)
        except stored.UnreadableError as error:
            state, key = Stored(), f"{self._state_key}.unread-{revision}"
            aside, data = [etcd.put(key, data)], stored.encode(state)
            _log.warning("starting without the stored joins and drains", reason=str(error), kept_as=key)
        if aside or not item:
            write = etcd.put(self._state_key, data)
            try:
                await self._client.if_created(self._leader_key, revision, [*aside, write], [])
            except RefusedError as error:  # it holds the leader's key, so nobody else could serve the switches
                _log.warning("the stored joins and drains are not shared with the standbys", reason=str(error))
        self._known = data
        return state

    async def _revoke(self) -> None:
        lease, self._lease = self._lease, 0
        if lease:
            with suppress(EtcdError):  # it expires by itself
                await self._client.revoke(lease)

"""The senders' SDP files, which IS-04 calls manifests: which to fetch next, and what each last said."""

from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

from mcastd.media.imported import Imported, MediaError
from mcastd.media.sdp import read_sdp
from mcastd.model.channels import Channel
from mcastd.model.deadlines import Deadlines
from mcastd.nmos.resources import Sender

MAX_FETCHES = 32
MAX_FETCHES_OF_A_SERVER = 4  # so that a node which hangs doesn't hold up the others
MAX_CHANNELS_OF_A_SENDER = 16

_PLACE = "SDP"  # in notes, before the number of a line
_LEAST_PAUSE = 0.2  # between two fetches for one sender, however often it changes
_FIRST_RETRY = 1.0
_LONGEST_RETRY = 60.0


class Fetch(NamedTuple):
    """One request for an SDP file."""

    sender_id: str
    url: str
    version: str


@dataclass(slots=True)
class Manifest:
    """What is known of one sender's SDP file."""

    sender: Sender
    channels: tuple[Channel, ...] = ()  # from the last good file
    note: str | None = None  # the first thing that was left out of that file
    fault: str | None = None
    is_current: bool = False  # the file was read at the sender's present version
    retry_pause: float = _FIRST_RETRY
    not_before: float = 0.0


class Manifests:
    """Owns a `Manifest` for each active RTP sender, and the queue of fetches.

    A sender has at most one fetch under way. It keeps its channels until a newer file has been read.
    """

    def __init__(self) -> None:
        self.of_sender: dict[str, Manifest] = {}
        self._timers: Deadlines[str] = Deadlines()
        self._ready: dict[str, dict[str, None]] = {}  # by server, the senders whose time has come, oldest first
        self._under_way: dict[str, Fetch] = {}

    def on_connected(self) -> None:
        """Forget the fetches of the last connection, and queue each file that is still needed."""
        self._under_way.clear()
        for sender_id, manifest in self.of_sender.items():
            manifest.not_before = 0.0
            self._schedule(sender_id)

    def on_sender(self, sender_id: str, sender: Sender | None) -> None:
        """Note a sender's present state. None says that it has gone, or is no longer an active RTP sender."""
        self._unschedule(sender_id)
        if sender is None:
            self.of_sender.pop(sender_id, None)
            return
        manifest = self.of_sender.get(sender_id)
        if not sender.manifest_href:
            manifest = Manifest(sender, fault="it has no manifest_href, so its group is unknown", is_current=True)
        elif manifest is None:
            manifest = Manifest(sender)
        elif (sender.version, sender.manifest_href) != (manifest.sender.version, manifest.sender.manifest_href):
            manifest.is_current = False
            if manifest.retry_pause > _FIRST_RETRY:  # the change may have mended it
                manifest.retry_pause = _FIRST_RETRY
                manifest.not_before = 0.0
        manifest.sender = sender
        self.of_sender[sender_id] = manifest
        self._schedule(sender_id)

    def next_deadline(self) -> float | None:
        return self._timers.next()

    def start_fetches(self, now: float) -> list[Fetch]:
        """Return the fetches to begin now. Servers take turns."""
        for sender_id in self._timers.pop_due(now, limit=len(self._timers)):
            self._ready.setdefault(self._server_of(sender_id), {})[sender_id] = None
        load = Counter(_server(fetch.url) for fetch in self._under_way.values())
        started: list[Fetch] = []
        while len(self._under_way) < MAX_FETCHES:
            server = next((server for server in self._ready if load[server] < MAX_FETCHES_OF_A_SERVER), None)
            if server is None:
                break
            load[server] += 1
            started.append(self._start_next_of(server))
        return started

    def on_fetched(self, fetch: Fetch, body: bytes, now: float) -> None:
        text = body.decode("utf-8-sig", errors="replace")
        try:
            imported = read_sdp(text, _PLACE, fetch.sender_id)
        except MediaError as error:
            self.on_failed(fetch, str(error).removeprefix(f"{_PLACE}: "), now)
            return
        if manifest := self._finish(fetch):
            manifest.channels = tuple(imported.channels[:MAX_CHANNELS_OF_A_SENDER])
            manifest.note = f"{imported.notes[0]:.400}" if imported.notes else None
            manifest.fault = _fault_in(imported, manifest.sender)
            manifest.is_current = fetch.version == manifest.sender.version
            manifest.retry_pause = _FIRST_RETRY
            manifest.not_before = now + _LEAST_PAUSE
        self._schedule(fetch.sender_id)

    def on_failed(self, fetch: Fetch, reason: str, now: float, is_not_found: bool = False) -> None:
        if manifest := self._finish(fetch):
            manifest.fault = f"cannot use its SDP at {fetch.url:.200}: {reason:.300}"
            if is_not_found and manifest.sender.subscription is None:  # how an older sender says that it is inactive
                manifest.channels = ()
                manifest.fault = None
            manifest.not_before = now + manifest.retry_pause
            manifest.retry_pause = min(2 * manifest.retry_pause, _LONGEST_RETRY)
        self._schedule(fetch.sender_id)

    def _start_next_of(self, server: str) -> Fetch:
        waiting = self._ready.pop(server)
        sender_id = next(iter(waiting))
        del waiting[sender_id]
        if waiting:
            self._ready[server] = waiting  # now at the back
        sender = self.of_sender[sender_id].sender
        assert sender.manifest_href
        fetch = Fetch(sender_id, sender.manifest_href, sender.version)
        self._under_way[sender_id] = fetch
        return fetch

    def _finish(self, fetch: Fetch) -> Manifest | None:
        """End a fetch. Return its manifest, unless the sender has gone or names another URL by now."""
        del self._under_way[fetch.sender_id]
        manifest = self.of_sender.get(fetch.sender_id)
        return manifest if manifest and manifest.sender.manifest_href == fetch.url else None

    def _schedule(self, sender_id: str) -> None:
        manifest = self.of_sender.get(sender_id)
        if manifest and not manifest.is_current and sender_id not in self._under_way:
            self._unschedule(sender_id)
            self._timers.set(sender_id, manifest.not_before)

    def _unschedule(self, sender_id: str) -> None:
        if sender_id not in self.of_sender:
            return
        self._timers.cancel(sender_id)
        server = self._server_of(sender_id)
        if server in self._ready:
            self._ready[server].pop(sender_id, None)
            if not self._ready[server]:
                del self._ready[server]

    def _server_of(self, sender_id: str) -> str:
        return _server(self.of_sender[sender_id].sender.manifest_href or "")


def _fault_in(imported: Imported, sender: Sender) -> str | None:
    if len(imported.channels) > MAX_CHANNELS_OF_A_SENDER:
        return f"only the first {MAX_CHANNELS_OF_A_SENDER} channels of its SDP are used"
    if not imported.channels and sender.is_multicast:
        return "its SDP has no multicast stream"
    return None


def _server(url: str) -> str:
    """Return the host and port of a URL, as they are written. It need not be a valid one."""
    after_scheme = url.partition("//")[2]
    return after_scheme.partition("/")[0]

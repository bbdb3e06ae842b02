"""A kernel host: its own network namespace, with one interface."""

import fcntl
import socket
import struct
from collections.abc import AsyncIterator, Sequence
from contextlib import ExitStack, asynccontextmanager
from typing import Self

from mcastd.lab.processes import Namespace
from mcastd.lab.traffic import TTL, UDP_PORT, Arrival, Capture, Sender, Viewer, read_payload, sending_in_turn

INTERFACE = "eth0"
_IPV6_SETTINGS = f"/proc/sys/net/ipv6/conf/{INTERFACE}"
_GROUPS_ON_A_SOCKET = 200

# From Linux's headers; Python's socket module lacks them.
_MCAST_JOIN_GROUP = 42
_MCAST_BLOCK_SOURCE = 43
_MCAST_JOIN_SOURCE_GROUP = 46
_SIOCGIFINDEX = 0x8933
_ETH_P_ALL = 3


class Tap:
    """Every frame on a wire, in both directions, whether or not a socket there wants it."""

    def __init__(self, raw: socket.socket) -> None:
        self.frames: list[Arrival] = []
        self.capture = Capture(raw, self.frames.append)

    @classmethod
    async def open(cls, namespace: Namespace, interface: str, cleanup: ExitStack) -> Self:
        raw = cleanup.enter_context(await namespace.socket(socket.AF_PACKET, socket.SOCK_RAW))
        raw.bind((interface, _ETH_P_ALL))
        tap = cls(raw)
        cleanup.callback(tap.capture.close)
        return tap

    def send(self, frame: bytes) -> None:
        self.capture.socket.send(frame)

    def frames_of(self, sender: Sender) -> list[Arrival]:
        return [frame for frame in self.frames if (read_payload(frame.data) or [None])[0] == sender.id]


class Host:
    def __init__(self, name: str, number: int, switch: str, namespace: Namespace, cleanup: ExitStack) -> None:
        self.name = name
        self.address = f"10.0.{number >> 8}.{number & 0xFF}"
        self.address6 = f"fd00::{number:x}"
        self.link_local = f"fe80::{number:x}"
        self.mac = f"02:00:00:00:{number >> 8:02x}:{number & 0xFF:02x}"
        self.switch = switch
        self.port = f"{switch}-{name}"
        self.namespace = namespace
        self._cleanup = cleanup

    async def configure(self) -> None:
        """A veth leaves checksums for a card to fill in, and the userspace datapath has none: turn that off.

        IPv6 is off too until it is asked for, since it chatters.
        """
        await self.namespace.run("sh", "-c", f'f={_IPV6_SETTINGS}/disable_ipv6; [ ! -e "$f" ] || echo 1 > "$f"')
        commands = [
            "link set lo up",
            f"link set {INTERFACE} address {self.mac} up",
            f"address add {self.address}/16 dev {INTERFACE}",
            f"route add 224.0.0.0/4 dev {INTERFACE}",
        ]
        await self.namespace.run("ethtool", "-K", INTERFACE, "tx", "off")
        await self.namespace.ip(*commands)

    async def enable_ipv6(self, mld_version: int = 2) -> None:
        settings = {"addr_gen_mode": 1, "router_solicitations": 0, "force_mld_version": mld_version, "disable_ipv6": 0}
        await self.namespace.run(
            "sh", "-ec", "\n".join(f"echo {v} > {_IPV6_SETTINGS}/{k}" for k, v in settings.items())
        )
        commands = [f"address add {address}/64 dev {INTERFACE} nodad" for address in (self.link_local, self.address6)]
        await self.namespace.ip(*commands)

    async def use_igmp(self, version: int) -> None:
        setting = f"/proc/sys/net/ipv4/conf/{INTERFACE}/force_igmp_version"
        await self.namespace.run("tee", setting, stdin=str(version))

    async def join(self, group: str, include: Sequence[str] = (), exclude: Sequence[str] = ()) -> Viewer:
        viewer = await self.listen(group)
        join_group(viewer.socket, group, include, exclude)
        return viewer

    async def join_all(self, groups: Sequence[str]) -> Viewer:
        """One socket receives them all. The kernel limits a socket's memberships, so others hold most of them."""
        await self.namespace.run("tee", "/proc/sys/net/ipv4/igmp_max_memberships", stdin=str(len(groups)))
        viewer = await self.listen("0.0.0.0")
        for index, group in enumerate(groups):
            if index % _GROUPS_ON_A_SOCKET == 0:
                viewer.holders.append(await self._socket(socket.AF_INET, socket.SOCK_DGRAM))
            request = socket.inet_aton(group) + socket.inet_aton(self.address)
            viewer.holders[-1].setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, request)
        return viewer

    async def senders(self, groups: Sequence[str], source: str | None = None) -> list[Sender]:
        """A group may also be a host's address, or the broadcast address."""
        sender = await self._socket(_family(groups[0]), socket.SOCK_DGRAM)
        if sender.family == socket.AF_INET:
            sender.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
            sender.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_TTL, TTL)
            sender.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_LOOP, 0)
        else:
            sender.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_MULTICAST_IF, _index(sender))
            sender.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_MULTICAST_HOPS, TTL)
            sender.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_MULTICAST_LOOP, 0)
        sender.bind((source or (self.address if sender.family == socket.AF_INET else self.address6), 0))
        return [Sender(sender, group) for group in groups]

    async def sender(self, group: str) -> Sender:
        return (await self.senders([group]))[0]

    @asynccontextmanager
    async def sending(
        self, group: str, rate: float = 1000, source: str | None = None, size: int = 0
    ) -> AsyncIterator[Sender]:
        senders = await self.senders([group], source)
        senders[0].size = size
        async with sending_in_turn(senders, rate):
            yield senders[0]

    async def tap(self) -> Tap:
        return await Tap.open(self.namespace, INTERFACE, self._cleanup)

    async def listen(self, address: str) -> Viewer:
        """Receive what is sent to `address`, without joining anything."""
        receiver = await self._socket(_family(address), socket.SOCK_DGRAM)
        receiver.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        receiver.bind((address, UDP_PORT, 0, _index(receiver)) if ":" in address else (address, UDP_PORT))
        viewer = Viewer(receiver)
        self._cleanup.callback(viewer.leave)
        return viewer

    async def _socket(self, family: int, kind: int) -> socket.socket:
        return self._cleanup.enter_context(await self.namespace.socket(family, kind))


def join_group(receiver: socket.socket, group: str, include: Sequence[str] = (), exclude: Sequence[str] = ()) -> None:
    """Have a host's socket join a group: for the sources in `include`, or else for all but those in `exclude`."""
    level = socket.IPPROTO_IPV6 if ":" in group else socket.IPPROTO_IP
    request = struct.pack("@I0P", _index(receiver)) + _socket_address(group)
    if not include:
        receiver.setsockopt(level, _MCAST_JOIN_GROUP, request)
    for option, sources in ((_MCAST_JOIN_SOURCE_GROUP, include), (_MCAST_BLOCK_SOURCE, exclude)):
        for source in sources:
            receiver.setsockopt(level, option, request + _socket_address(source))


def _family(address: str) -> socket.AddressFamily:
    return socket.AF_INET6 if ":" in address else socket.AF_INET


def _index(inside: socket.socket) -> int:
    """The interface's number in the socket's namespace."""
    return int(
        struct.unpack_from("16xi", fcntl.ioctl(inside, _SIOCGIFINDEX, struct.pack("40s", INTERFACE.encode())))[0]
    )


def _socket_address(address: str) -> bytes:
    family = _family(address)
    return (struct.pack("H6x" if ":" in address else "H2x", family) + socket.inet_pton(family, address)).ljust(
        128, b"\0"
    )

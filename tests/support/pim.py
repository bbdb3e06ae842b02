"""PIM as routers speak it, built and read without mcastd's code, and a scripted router for the in-memory world.

An entry of a Join/Prune is a pair: ("*", RP) for (*,G), ("S", source) for (S,G), or ("rpt", source) for (S,G,rpt).
"""

import json
import struct
from ipaddress import ip_address
from typing import NamedTuple

from tests.support import packets
from tests.support.packets import packed
from tests.support.world import Host

_FLAGS = {"*": 7, "S": 4, "rpt": 5}
_KINDS = {flags: kind for kind, flags in _FLAGS.items()}
CANCEL = {"rpt": True, "preference": 0x7FFF_FFFF, "metric": 0xFFFF_FFFF}


def pim_port(name, other="", **keys):
    """A `[[port]]` entry with these keys in its `pim`."""
    table = ", ".join(f"{key} = {json.dumps(value)}" for key, value in keys.items() if value is not None)
    return f'[[port]]\nname = "{name}"\npim = {{ {table} }}\n{other}\n'


def _encoded(address, flags=None):
    data = packed(address)
    return bytes([1 if len(data) == 4 else 2, 0]) + (b"" if flags is None else bytes([flags, 8 * len(data)])) + data


def frame(source, body, **options):
    return packets.ip_frame(source, "ff02::d" if ":" in source else "224.0.0.13", 103, body, **options)


def hello(holdtime=105, priority=1, generation=1, secondary=(), delay=None):
    options = {
        1: holdtime.to_bytes(2),
        2: delay and struct.pack("!HH", *delay),
        19: priority is not None and priority.to_bytes(4),
        20: generation.to_bytes(4),
        24: b"".join(map(_encoded, secondary)),
    }
    return b"\x20\0\0\0" + b"".join(struct.pack("!HH", k, len(value)) + value for k, value in options.items() if value)


def join_prune(upstream, *groups, holdtime=210):
    """Each group is (address, joined entries, pruned entries)."""
    body = b"\x23\0\0\0" + _encoded(upstream) + struct.pack("!xBH", len(groups), holdtime)
    for group, joins, prunes in groups:
        body += _encoded(group, 0) + struct.pack("!HH", len(joins), len(prunes))
        body += b"".join(_encoded(address, _FLAGS[kind]) for kind, address in (*joins, *prunes))
    return body


def assertion(group, source, rpt=False, preference=110, metric=20):
    return b"\x25\0\0\0" + _encoded(group, 0) + _encoded(source) + struct.pack("!II", rpt << 31 | preference, metric)


class Hello(NamedTuple):
    source: str
    vlan: int | None
    holdtime: int
    priority: int | None
    generation: int | None


class JoinPrune(NamedTuple):
    source: str
    vlan: int | None
    upstream: str
    holdtime: int
    groups: list


def read(whole_frame):
    """Return the hello or the Join/Prune in a frame, or None."""
    tags, bare = packets.split_tags(whole_frame)
    vlan = int.from_bytes(tags[2:4]) or None
    ip = bare[14:]
    if bare[12:14] == b"\x08\x00" and ip[9] == 103:
        size, source, body = 4, ip[12:16], ip[20 : int.from_bytes(ip[2:4])]
    elif bare[12:14] == b"\x86\xdd" and ip[6] == 103:
        size, source, body = 16, ip[8:24], ip[40 : 40 + int.from_bytes(ip[4:6])]
    else:
        return None
    head = str(ip_address(source)), vlan
    if body[0] == 0x20:
        options, at = {}, 4
        while at < len(body):
            kind, length = struct.unpack_from("!HH", body, at)
            options[kind] = int.from_bytes(body[at + 4 : at + 4 + length])
            at += 4 + length
        return Hello(*head, options[1], options.get(19), options.get(20))
    if body[0] != 0x23:
        return None
    count, holdtime = struct.unpack_from("!xBH", body, 6 + size)
    groups, at, step = [], 10 + size, 4 + size
    for _ in range(count):
        joined, pruned = struct.unpack_from("!HH", body, at + step)
        starts = [at + step + 4 + step * index for index in range(joined + pruned)]
        entries = [(_KINDS[body[start + 2]], str(ip_address(body[start + 4 : start + step]))) for start in starts]
        groups.append((str(ip_address(body[at + 4 : at + step])), entries[:joined], entries[joined:]))
        at += 4 + step * (1 + len(entries))
    assert at == len(body)
    return JoinPrune(*head, str(ip_address(body[6 : 6 + size])), holdtime, groups)


class Router(Host):
    """Keeps its neighbours' joins as RFC 7761 says, but takes prunes at once. It repeats its own hellos and joins.

    It stands in for the host of its name. Several may share a port, through `beside`.
    """

    def __init__(self, world, name, address, vlan=None, **hello_options):
        host = world.hosts[name]
        vars(self).update(vars(host))
        world.hosts[name] = self
        self.address = address
        self.vlan = vlan
        self.options = hello_options
        self.is_running = False
        self.others = []  # on the same port
        self.messages = []  # all that it has heard
        self.neighbours = {}  # each with its generation ID
        self.own = {}  # (group, upstream) -> entries, of which those of "rpt" are prunes
        self._state = {}  # (group, kind, address) -> when it expires
        self._generation = 0
        self._hello_at = self._join_at = 0

    def beside(self, address, **hello_options):
        """Return another router on the same port."""
        other = Router(self._world, self.name, address, self.vlan, **hello_options)
        other.mac = bytes([2, 0, 0, 0, 1, len(self.others)])
        other.received = []
        self._world.hosts[self.name] = self
        self.others.append(other)
        return other

    @property
    def joins(self):
        """What it has been asked for, as (group, kind, address). Those of "rpt" are prunes."""
        live = {key for key, until in self._state.items() if until > self._world.now}
        shared = {group for group, kind, _ in live if kind == "*"}
        return {(group, kind, address) for group, kind, address in live if kind != "rpt" or group in shared}

    def forwards(self, source, group):
        joins = self.joins
        has_shared = any(key[:2] == (group, "*") for key in joins)
        return (group, "S", source) in joins or (has_shared and (group, "rpt", source) not in joins)

    def start(self):
        """Start or restart, with no state."""
        self.is_running = True
        self._generation += 1
        self.neighbours.clear()
        self._state.clear()
        self.greet()
        return self

    def stop(self, goodbye=False):
        if goodbye:
            self.say(hello(holdtime=0))
        self.is_running = False
        self.own.clear()
        self._state.clear()

    def say(self, body):
        self.emit(frame(self.address, body, mac=self.mac, vlan=self.vlan))

    def greet(self):
        self._hello_at = self._world.now + 30
        self.say(hello(generation=self._generation, **self.options))

    def ask(self, upstream, group, *entries):
        """Replace what it wants of a group."""
        old = self.own.pop((group, upstream), ())
        if entries:
            self.own[group, upstream] = entries
        joins = [entry for entry in entries if entry[0] != "rpt"]
        prunes = [entry for entry in entries if entry[0] == "rpt"]
        prunes += [entry for entry in old if entry[0] != "rpt" and entry not in entries]
        self.say(join_prune(upstream, (group, joins, prunes)))

    def tick(self):
        if self.is_running and self._world.now >= self._hello_at:
            self.greet()
        if self._world.now >= self._join_at:
            self._join_at = self._world.now + 60
            self._rejoin(lambda upstream: True)

    def on_frame(self, data):
        for other in self.others:
            other.on_frame(data)
        message = read(data)
        if message is None:
            super().on_frame(data)
        elif self.is_running and message.vlan == self.vlan and (":" in message.source) == (":" in self.address):
            self.messages.append(message)
            (self._on_hello if isinstance(message, Hello) else self._on_join_prune)(message)

    def _on_hello(self, message):
        if not message.holdtime:
            self.neighbours.pop(message.source, None)
        elif self.neighbours.get(message.source) != message.generation:
            self.neighbours[message.source] = message.generation
            self.greet()
            self._rejoin(lambda upstream: upstream == message.source)

    def _rejoin(self, is_due):
        for (group, upstream), entries in list(self.own.items()):
            if is_due(upstream):
                self.ask(upstream, group, *entries)

    def _on_join_prune(self, message):
        if message.upstream != self.address or message.source not in self.neighbours:
            return
        until = self._world.now + message.holdtime
        for group, joins, prunes in message.groups:
            for kind, address in joins:
                if kind == "*":
                    self._state = {k: t for k, t in self._state.items() if k[0] != group or k[1] == "S"}
                if kind == "rpt":
                    self._state.pop((group, kind, address), None)
                else:
                    self._state[group, kind, address] = until
            for kind, address in prunes:
                if kind == "rpt":
                    self._state[group, kind, address] = until
                else:
                    self._state.pop((group, kind, address), None)


def run(world, seconds):
    """Let time pass, in which the world's routers repeat their hellos and joins."""
    routers = [each for host in world.hosts.values() if isinstance(host, Router) for each in (host, *host.others)]
    end = world.now + seconds
    world.drain()
    while world.now < end:
        for router in routers:
            router.tick()
        world.run(min(5, end - world.now))

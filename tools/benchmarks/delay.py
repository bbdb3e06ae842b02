"""Each link's measured delay, beside ping and beside Allakany's tree of probes."""

import asyncio
import re
import socket
import sys
import time
from collections import defaultdict
from itertools import pairwise
from random import Random
from statistics import median
from typing import Any

import click
import networkx as nx

from mcastd.forwarding.entries import Output
from mcastd.lab import shapes
from mcastd.lab.network import Cable, Network, open_lab
from mcastd.sim.baselines.allakany import probe_paths
from mcastd.southbound.codec import encode
from mcastd.southbound.codec.decode import decode
from mcastd.southbound.codec.messages import EchoReply, PacketIn

_SWITCHES, _LINKS = 10, 24  # as in the thesis
_DELAYS = 5, 8, 10, 13, 16, 20
_TYPE = 0x88B6
_ROUNDS = 9


@click.command()
def delay() -> None:
    """Exits with 1 unless, 10 s after the start, each link is within 1 ms of half of ping's round trip."""
    sys.exit(0 if asyncio.run(_measure()) else 1)


async def _measure() -> bool:
    graph = nx.relabel_nodes(nx.gnm_random_graph(_SWITCHES, _LINKS, seed=1), lambda node: node + 1)
    async with open_lab() as net:
        await net.build(shapes.from_links(*graph.edges))
        slowed = dict(zip(Random(1).sample(net.cables, len(_DELAYS)), _DELAYS, strict=True))
        for cable, milliseconds in slowed.items():
            await net.delay(cable, milliseconds)
        started = time.monotonic()
        await net.daemon.start()
        await net.ovs.reconnect()
        await asyncio.sleep(started + 10 - time.monotonic())
        ours = {row["a_port"]: row["delay_ms"] for row in await net.daemon.get("links")}
        await net.daemon.stop()
        paths = probe_paths(graph, max(graph, key=graph.degree))
        theirs = await _by_probe_tree(net, paths)
        pings = {cable: await _half_of_ping(net, cable) for cable in net.cables}

    click.echo(f"{'ms':12}{'added':>8}{'ping / 2':>10}{'mcastd':>8}{'Allakany':>10}")
    errors: dict[str, list[float]] = defaultdict(list)
    for cable, ping in pings.items():
        mine, his = ours[cable.a_port], theirs[frozenset((int(cable.a[1:]), int(cable.b[1:])))]
        click.echo(f"{cable.a_port:12}{slowed.get(cable, 0):8}{ping:10.2f}{mine:8.2f}{his:10.2f}")
        errors["mcastd"].append(abs(mine - ping))
        errors["Allakany"].append(abs(his - ping))
    for name, sizes in errors.items():
        click.echo(f"{name}: off by {median(sizes):.2f} ms at the median, and at most {max(sizes):.2f} ms")
    click.echo(f"Probes in a round: one for each link {_LINKS}, Allakany {len(paths)}, mcastd none beyond discovery's")
    return max(errors["mcastd"]) <= 1


async def _half_of_ping(net: Network, cable: Cable) -> float:
    """Between the hosts of its two switches, by entries that use this link alone."""
    a, b = (net.hosts[f"h{switch[1:]}"] for switch in (cable.a, cable.b))
    for host, trunk in ((a, cable.a_port), (b, cable.b_port)):
        await net.ovs.ofctl("del-flows", host.switch)
        for into, out in ((host.port, trunk), (trunk, host.port)):
            await net.ovs.ofctl("add-flow", host.switch, f'in_port="{into}",actions=output:"{out}"')
    report = await a.namespace.run("ping", "-c", "21", "-i", "0.06", b.address)
    for host in (a, b):
        await net.ovs.ofctl("del-flows", host.switch)
    return median(map(float, re.findall(r"time=([\d.]+)", report))) / 2


async def _by_probe_tree(net: Network, paths: list[list[Any]]) -> dict[frozenset[int], float]:
    """Each switch on a probe's path reports it. A link's delay lies between the reports from its two ends."""
    for switch in net.switches:
        await net.ovs.ofctl("del-flows", switch)
    for number, path in enumerate(paths):
        for before, here, after in zip(path, path[1:], [*path[2:], None], strict=False):
            match = f'in_port="s{here}-s{before}",dl_type={_TYPE},dl_src=02:00:00:00:00:{number:02x}'
            onward = f',output:"s{here}-s{after}"' if after else ""
            await net.ovs.ofctl("add-flow", f"s{here}", f"{match},actions=controller{onward}")
    start = paths[0][0]
    first_ports = [int(await net.ovs.vsctl("get", "interface", f"s{start}-s{path[1]}", "ofport")) for path in paths]
    channels = {int(name[1:]): _Channel(f"{net.directory}/{name}.mgmt") for name in net.switches}
    samples: dict[frozenset[int], list[float]] = defaultdict(list)
    for _ in range(_ROUNDS):
        halves = {switch: channel.round_trip() / 2 for switch, channel in channels.items()}
        for number, (path, port) in enumerate(zip(paths, first_ports, strict=True)):
            frame = bytes(6) + bytes([2, 0, 0, 0, 0, number]) + _TYPE.to_bytes(2) + bytes(46)
            times = [time.monotonic() + halves[start]]
            channels[start].socket.sendall(encode.packet_out([Output(port)], frame) or b"")
            times += [channels[switch].wait_for(PacketIn) - halves[switch] for switch in path[1:]]
            for ends, (left, arrived) in zip(pairwise(path), pairwise(times), strict=True):
                samples[frozenset(ends)].append(1000 * (arrived - left))
    return {ends: median(values) for ends, values in samples.items()}


class _Channel:
    def __init__(self, path: str) -> None:
        self.socket = socket.socket(socket.AF_UNIX)
        self.socket.settimeout(5)
        self.socket.connect(path)
        self.socket.sendall(encode.HELLO + encode.INTRODUCTION)
        self._reader = self.socket.makefile("rb")
        self.round_trip()

    def round_trip(self) -> float:
        sent = time.monotonic()
        self.socket.sendall(encode.ECHO_REQUEST)
        return self.wait_for(EchoReply) - sent

    def wait_for(self, kind: type) -> float:
        while True:
            head = self._reader.read(8)
            if isinstance(decode(head + self._reader.read(int.from_bytes(head[2:4]) - 8)), kind):
                return time.monotonic()

"""What viewers cost the core's daemon, with edge domains and without, on real OVS (Soni et al., Figure 2)."""

import asyncio
import socket
import struct
import sys
from collections import defaultdict
from collections.abc import Mapping, Sequence
from random import Random
from typing import NamedTuple

import click
import networkx as nx

from mcastd.lab.domains import CORE_PORT, Domains
from mcastd.lab.hosts import Tap
from mcastd.lab.network import open_lab
from mcastd.lab.shapes import Shape
from mcastd.lab.traffic import Arrival, Capture, sending_in_turn
from mcastd.membership import igmp
from mcastd.membership.messages import Dialect, Query, Record, RecordType, Report
from mcastd.model import frames
from mcastd.model.addresses import Address, format_address, group_mac
from tools.benchmarks.usage import exact_cpu_seconds

_SHAPE: Shape = nx.MultiGraph([(1, 2), (1, 3), (2, 4), (2, 5)])
_LAYOUTS = {"domains": {"core": [1, 2], "a": [3], "b": [4], "c": [5]}, "one daemon": {"all": [1, 2, 3, 4, 5]}}
_CROWDS = {f"c{switch}{number}": switch for switch in (3, 4, 5) for number in range(4)}  # ports with many viewers
_CHANNELS = [bytes([239, 1, 0, number]) for number in range(1, 6)]
_WATCHING_TIME = 10.0  # the mean time between a viewer's changes of channel
_PACKETS_A_SECOND = 20  # of each channel
_WARM_UP = 5.0
_MOST_GROWTH = 1.2


class Load(NamedTuple):
    messages: float  # a second, both ways
    cpu: float  # a share of one core
    changes: float  # of channel, a second
    lost: int


@click.command()
@click.option("--viewers", default=120, type=click.IntRange(12), show_default=True, help="And ten times as many.")
@click.option("--seconds", default=30.0, type=click.FloatRange(1), show_default=True, help="Of each measurement.")
def domains(viewers: int, seconds: float) -> None:
    """Exits with 1 if ten times the viewers cost the core a fifth more, or a packet is lost."""
    is_met = True
    for layout, switches in _LAYOUTS.items():
        few, many = (asyncio.run(_measure(switches, count, seconds)) for count in (viewers, 10 * viewers))
        for count, load in ((viewers, few), (10 * viewers, many)):
            click.echo(
                f"{layout}, {count} viewers, {load.changes:.0f} changes a second: "
                f"{load.messages:.1f} messages a second, {load.cpu:.2%} of a core, {load.lost} packets lost"
            )
        growth = many.messages / few.messages, many.cpu / few.cpu
        click.echo(f"{layout}: {growth[0]:.2f} times the messages, and {growth[1]:.2f} times the CPU")
        is_met &= not (few.lost or many.lost) and (len(switches) == 1 or max(growth) < _MOST_GROWTH)
    sys.exit(0 if is_met else 1)


class _Crowd:
    """The viewers behind one port. Each has addresses of its own, and answers queries as RFC 3376 says."""

    def __init__(self, tap: Tap, numbers: range) -> None:
        self.changes = 0
        self._tap = tap
        self._chance = Random(numbers.start)
        self._watching = {number: _CHANNELS[number % len(_CHANNELS)] for number in numbers}

    async def run(self) -> None:
        for number, group in self._watching.items():
            self._report(number, Record(RecordType.TO_EX, group))
            await asyncio.sleep(0.005)
        while True:
            await asyncio.sleep(self._chance.expovariate(len(self._watching) / _WATCHING_TIME))
            number = self._chance.choice(list(self._watching))
            old = self._watching[number]
            new = self._watching[number] = self._chance.choice([group for group in _CHANNELS if group != old])
            self._report(number, Record(RecordType.TO_IN, old), Record(RecordType.TO_EX, new))
            self.changes += 1

    def on_frame(self, arrival: Arrival) -> None:
        datagram = frames.decode_ip(frames.decode_frame(arrival.data))
        query = igmp.decode(datagram) if datagram and datagram.protocol == frames.PROTO_IGMP else None
        if isinstance(query, Query):
            for number, group in self._watching.items():
                if query.group in (None, group):
                    delay = self._chance.uniform(0, query.max_response)
                    asyncio.get_running_loop().call_later(delay, self._answer, number, group)

    def _answer(self, number: int, group: Address) -> None:
        if self._watching[number] == group:
            self._report(number, Record(RecordType.IS_EX, group))

    def _report(self, number: int, *records: Record) -> None:
        address = bytes([10, 0]) + (0x1000 + number).to_bytes(2)
        for destination, packet in igmp.encode(Report(Dialect.SOURCE_FILTERS, records), address):
            frame = frames.Frame(group_mac(destination), b"\x02\x01" + address, None, frames.ETH_IPV4, packet)
            self._tap.send(frames.encode_frame(frame))


class _MessageCounter:
    """Counts the OpenFlow messages on the core's connections, from the IP packets on the lab's loopback."""

    def __init__(self) -> None:
        self.count = 0
        self._unread: dict[tuple[int, int], bytes] = defaultdict(bytes)

    def on_packet(self, arrival: Arrival) -> None:
        segment = arrival.data[4 * (arrival.data[0] & 15) :]
        ports = struct.unpack_from("!HH", segment)
        if arrival.data[9] != socket.IPPROTO_TCP or CORE_PORT not in ports:
            return
        data = self._unread[ports] + segment[4 * (segment[12] >> 4) :]
        while len(data) >= 8 and len(data) >= (length := max(8, int.from_bytes(data[2:4]))):
            self.count += 1
            data = data[length:]
        self._unread[ports] = data


async def _measure(switches: Mapping[str, Sequence[int]], viewers: int, seconds: float) -> Load:
    async with open_lab() as net:
        counter = _MessageCounter()
        loopback = await net.namespace.socket(socket.AF_PACKET, socket.SOCK_DGRAM)
        loopback.bind(("lo", frames.ETH_IPV4))
        captures = [Capture(loopback, counter.on_packet)]
        daemons = Domains(net, switches)
        await daemons.start(_SHAPE, {"head": 1, "box": 5, **_CROWDS})
        pid = next(iter(daemons.daemons.values())).process.pid
        each = viewers // len(_CROWDS)
        crowds = []
        for index, name in enumerate(_CROWDS):
            tap = await net.hosts[name].tap()
            tap.capture.stop_reading()
            crowds.append(_Crowd(tap, range(index * each, (index + 1) * each)))
            captures.append(Capture(tap.capture.socket, crowds[-1].on_frame))
        box = await net.hosts["box"].join(format_address(_CHANNELS[0]))
        senders = await net.hosts["head"].senders(list(map(format_address, _CHANNELS)))
        tasks = [asyncio.create_task(crowd.run()) for crowd in crowds]
        async with sending_in_turn(senders, _PACKETS_A_SECOND * len(senders)):
            await box.receives(senders[0])
            await asyncio.sleep(_WARM_UP)
            messages, cpu, changes = counter.count, exact_cpu_seconds(pid), sum(crowd.changes for crowd in crowds)
            since = senders[0].sent
            await asyncio.sleep(seconds)
            load = Load(
                (counter.count - messages) / seconds,
                (exact_cpu_seconds(pid) - cpu) / seconds,
                (sum(crowd.changes for crowd in crowds) - changes) / seconds,
                lost=0,
            )
            await box.receives(senders[0], count=1)
        for task in tasks:
            task.cancel()
        for capture in captures:
            capture.stop_reading()
        await asyncio.sleep(1)  # for the answers that are still due
        loopback.close()
        return load._replace(lost=box.outage(senders[0], since).lost)

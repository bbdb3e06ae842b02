"""`send` and `receive`, which stand for a host's encoder and decoder in a practice shell."""

import asyncio
import os
import socket
import sys
import time
from dataclasses import dataclass, field
from ipaddress import IPv4Address

import click

from mcastd.lab.hosts import INTERFACE, join_group
from mcastd.lab.traffic import MAX_SECONDS, TTL, UDP_PORT, Sender, read_payload, sending_in_turn

_BUFFER_BYTES = 1 << 22
_seconds_option = click.option(
    "--seconds", type=click.IntRange(1, MAX_SECONDS), default=MAX_SECONDS, show_default=True, help="When to stop."
)


def _group(text: str) -> IPv4Address:
    address = IPv4Address(text)
    if not address.is_multicast:
        raise ValueError(f"{address} is not a multicast group, such as 239.1.1.1")
    return address


@click.command()
@click.argument("group", type=_group)
@click.option("--rate", type=click.IntRange(1, 5000), default=100, show_default=True, help="Packets a second.")
@click.option("--size", type=click.IntRange(12, 1472), default=200, show_default=True, help="Bytes of UDP payload.")
@_seconds_option
def send(group: IPv4Address, rate: int, size: int, seconds: int) -> None:
    """Send numbered UDP packets to port 5004 of GROUP."""

    async def run(sender: Sender) -> None:
        async with sending_in_turn([sender], rate):
            await asyncio.sleep(seconds)

    with _open_socket() as udp:
        udp.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_TTL, TTL)
        sender = Sender(udp, str(group))
        sender.id = os.getpid()  # so that `receive` can tell this run's numbers from those of an earlier run
        sender.size = size
        asyncio.run(run(sender))


@dataclass
class Tally:
    """Counts the packets from one source address, which may come from several runs of `send`."""

    duplicates: int = 0
    numbers_by_run: dict[int, set[int]] = field(default_factory=dict)

    def add(self, run: int, number: int) -> None:
        numbers = self.numbers_by_run.setdefault(run, set())
        if number in numbers:
            self.duplicates += 1
        numbers.add(number)

    def __str__(self) -> str:
        runs = self.numbers_by_run.values()
        received = sum(len(numbers) for numbers in runs)
        expected = sum(max(numbers) - min(numbers) + 1 for numbers in runs)
        return f"{received} received, {expected - received} lost, {self.duplicates} duplicates"


@click.command()
@click.argument("group", type=_group)
@click.option("--source", type=IPv4Address, metavar="ADDRESS", help="Join for this source only.")
@_seconds_option
def receive(group: IPv4Address, source: IPv4Address | None, seconds: int) -> None:
    """Join GROUP, and print each second how many packets of `send` have arrived so far.

    Exits with 1 if none arrived.
    """
    tallies: dict[str, Tally] = {}
    with _open_socket() as udp:
        udp.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        udp.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _BUFFER_BYTES)
        udp.bind((str(group), UDP_PORT))
        join_group(udp, str(group), include=[str(source)] if source else [])
        for _ in range(seconds):
            _count_for_a_second(udp, tallies)
            counts = "; ".join(f"from {address}: {tally}" for address, tally in tallies.items())
            click.echo(f"{group} {counts}" if counts else f"{group}: nothing received")
    sys.exit(0 if tallies else 1)


def _count_for_a_second(udp: socket.socket, tallies: dict[str, Tally]) -> None:
    end = time.monotonic() + 1
    while (remaining := end - time.monotonic()) > 0:
        udp.settimeout(remaining)
        try:
            data, (address, _) = udp.recvfrom(65536)
        except TimeoutError:
            return
        if payload := read_payload(data):
            tallies.setdefault(address, Tally()).add(*payload)


def _open_socket() -> socket.socket:
    if INTERFACE not in dict(socket.if_nameindex()).values():
        raise click.UsageError("run this on a host, with `on HOST` in front")
    return socket.socket(socket.AF_INET, socket.SOCK_DGRAM)


if __name__ == "__main__":
    name, *arguments = sys.argv[1:]
    {"send": send, "receive": receive}[name](arguments, prog_name=name)

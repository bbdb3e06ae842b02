"""The outage of many streams at once on real OVS, beside a minimal controller and a FAST_FAILOVER group."""

import asyncio
import sys
from collections import defaultdict
from statistics import median, quantiles
from time import monotonic
from typing import NamedTuple

import click

from mcastd.lab.network import Network, open_lab
from mcastd.lab.processes import until
from mcastd.lab.traffic import Sender, Viewer, sending_in_turn
from mcastd.lab.versions import CURRENT, Version
from tools.benchmarks.contenders import HOSTS, NO_HOLD, RING, cable_at, start_minimal
from tools.benchmarks.latency import RATE, pause
from tools.benchmarks.minimal import PATHS
from tools.benchmarks.released import daemon_name, in_turn, released_option, show_ratio, versions_to_measure

_MCASTD, _MINIMAL, _GROUP = daemon_name(CURRENT), "minimal controller", "FAST_FAILOVER"


class _Round(NamedTuple):
    outages: list[float]
    start_time: float
    duplicates: int
    sent_ms: list[float]


@click.command()
@click.option("--streams", multiple=True, type=click.IntRange(1, 4096), default=(1, 10, 100, 1000), show_default=True)
@click.option("--rounds", default=3, type=click.IntRange(1), show_default=True, help="The contenders take turns.")
@click.option("--cuts", default=7, type=click.IntRange(2), show_default=True, help="In a round.")
@released_option
def failover(streams: tuple[int, ...], rounds: int, cuts: int, released: bool) -> None:
    """Exits with 1 on a duplicate, a start of 10 s, or a lower quartile 1.5 times the minimal controller's."""
    versions = versions_to_measure(released)
    click.echo(f"{'streams':>7}  {'outage, ms':20}{'lower':>8}{'median':>8}{'upper':>8}")
    met = True
    for count in streams:
        runs: dict[str, list[_Round]] = defaultdict(list)
        for number in range(rounds):
            for version in in_turn(versions, number):
                runs[daemon_name(version)].append(asyncio.run(_round(_MCASTD, count, cuts, version)))
            for name in (_MINIMAL, _GROUP):
                runs[name].append(asyncio.run(_round(name, count, cuts)))
        spread = {name: quantiles([o * 1000 for run in runs[name] for o in run.outages]) for name in runs}
        for name, quartiles in spread.items():
            click.echo(f"{count:7}  {name:20}" + "".join(f"{value:8.1f}" for value in quartiles))
        ratio, ours = spread[_MCASTD][0] / spread[_MINIMAL][0], runs[_MCASTD]
        start_time, duplicates = max(run.start_time for run in ours), sum(run.duplicates for run in ours)
        click.echo(
            f"{'':9}ratio {ratio:.2f}; written after {median(ms for run in ours for ms in run.sent_ms):.2f} ms; "
            f"{duplicates} duplicates; all flowing after {start_time:.1f} s"
        )
        for release in versions[1:]:
            theirs = _figures(runs[daemon_name(release)])
            for what, figure in _figures(ours).items():
                show_ratio(f"{'':9}{what}", figure, theirs[what], release)
        met &= ratio <= 1.5 and start_time < 10 and not duplicates
    sys.exit(0 if met else 1)


def _figures(rounds: list[_Round]) -> dict[str, float]:
    """Return what is compared between two versions of mcastd."""
    lower, middle, _ = quantiles([1000 * outage for run in rounds for outage in run.outages])
    return {
        "lower quartile of the outage, ms": lower,
        "median outage, ms": middle,
        "written after, ms": median(ms for run in rounds for ms in run.sent_ms),
        "all flowing after, median s": median(run.start_time for run in rounds),
    }


async def _round(name: str, count: int, cuts: int, version: Version = CURRENT) -> _Round:
    groups = [f"239.1.{number >> 8}.{number & 0xFF}" for number in range(count)]
    async with open_lab() as net:
        if name == _MCASTD:
            net.daemon.version = version
            await net.start(RING, HOSTS, NO_HOLD)
        else:
            await (start_minimal(net, "standing", groups) if name == _MINIMAL else _start_group(net, groups))
        started, outages = monotonic(), []
        viewer, senders = await net.hosts["h4"].join_all(groups), await net.hosts["h1"].senders(groups)
        async with sending_in_turn(senders, RATE):
            # A stream's first packets may have come by way of the controller, so wait until it is done.
            await _all_arrive(viewer, senders)
            await _comes_to_rest(net, name)
            await _all_arrive(viewer, senders)
            start_time = monotonic() - started
            for number in range(cuts):
                await pause()
                cable, since = cable_at(net, await _first_port(net, name, number)), [s.sent for s in senders]
                await net.cut(cable)
                await asyncio.sleep(0.5)  # without polling, which would take CPU from the switches
                await _all_arrive(viewer, senders)
                outages.append(_outage(viewer, senders, since))
                await net.mend(cable)
                await _comes_to_rest(net, name)
                await asyncio.sleep(0.1 + count / 1000)
        events = await net.daemon.get("events") if name == _MCASTD else []
        return _Round(outages, start_time, viewer.duplicates, [e["sent_ms"] for e in events if e.get("sent_ms")])


async def _all_arrive(viewer: Viewer, senders: list[Sender]) -> None:
    goals = [sender.sent for sender in senders]

    def arrived() -> bool:
        while goals and next(reversed(viewer.arrivals(senders[len(goals) - 1])), -1) >= goals[-1]:
            goals.pop()
        return not goals

    await until(arrived, "every stream arrives", timeout=30)


async def _comes_to_rest(net: Network, name: str) -> None:
    if name == _MCASTD:
        await net.daemon.settles(links=len(net.cables))


async def _first_port(net: Network, name: str, cuts: int) -> str:
    """The root's port that carries every stream. Only there can a group see the cut."""
    if name == _MCASTD:
        (port,) = {stream["trees"][0]["ports"][0] for stream in await net.daemon.get("streams")}
        return str(port)
    return f"s1-s{PATHS[cuts % 2 if name == _MINIMAL else 0][1]}"


def _outage(viewer: Viewer, senders: list[Sender], since: list[int]) -> float:
    """The streams take turns, so their packets are one sequence. This spans its first loss and its last."""
    times = {
        number * len(senders) + turn: time
        for turn, (sender, first) in enumerate(zip(senders, since, strict=True))
        for number, time in viewer.arrivals(sender).items()
        if number >= first - 1
    }
    start = max(first * len(senders) + turn for turn, first in enumerate(since)) - len(senders)
    lost = [index for index in range(start + 1, max(times)) if index not in times]
    return times[lost[-1] + 1] - times[lost[0] - 1] if lost else 0


async def _start_group(net: Network, groups: list[str]) -> None:
    """No controller: one group at the root serves every stream."""
    await net.build(RING, HOSTS, ["fail_mode=secure"])
    buckets = [f"bucket=watch_port:s1-s{path[1]},output:s1-s{path[1]}" for path in PATHS]
    await net.ovs.ofctl("add-group", "s1", ",".join(["group_id=1,type=ff", *buckets]))
    for path in PATHS:
        for before, here, after in zip(path, path[1:], path[2:], strict=False):
            await net.ovs.ofctl("add-flow", f"s{here}", f"in_port=s{here}-s{before},actions=s{here}-s{after}")
    for switch, action in (("s1", "group:1"), ("s4", "s4-h4")):
        flows = net.directory / "flows"
        flows.write_text("".join(f"udp,nw_dst={group},actions={action}\n" for group in groups))
        await net.ovs.ofctl("add-flows", switch, str(flows))

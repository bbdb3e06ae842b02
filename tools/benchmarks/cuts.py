"""The outage when each link of a mesh is cut and mended, with the daemon or without."""

import asyncio
import signal
import sys
from statistics import median
from typing import NamedTuple

import click
import networkx as nx

from mcastd.lab import shapes
from mcastd.lab.network import Cable, Network, open_lab

_GROUP = "239.1.1.1"
_BFD_MS = 50


class _Cut(NamedTuple):
    outage: float  # of the worst-hit viewer, in milliseconds
    lost_elsewhere: int  # packets, by viewers whose paths did not cross the link


@click.command()
@click.option("--passes", default=2, type=click.IntRange(1), show_default=True)
@click.option("--no-daemon", is_flag=True, help="Kill the daemon before the first cut.")
@click.option("--silent", is_flag=True, help=f"Leave the carrier up, and run BFD at {_BFD_MS} ms.")
def cuts(passes: int, no_daemon: bool, silent: bool) -> None:
    """Cut every link of 8 switches in turn, with viewers on all.

    Exits with 1 on a duplicate, on a loss off the link's path, or on an outage of 50 ms, or if silent, of 250 ms.
    """
    results, duplicates = asyncio.run(_measure(passes, no_daemon, silent))
    hit = [cut.outage for cut in results if cut.outage] or [0.0]
    lost_elsewhere = sum(cut.lost_elsewhere for cut in results)
    click.echo(f"{len(results)} cuts, of which {sum(map(bool, hit))} cost packets; {duplicates} duplicates")
    click.echo(f"outage of the worst-hit viewer: median {median(hit):.1f} ms, longest {max(hit):.1f} ms")
    click.echo(f"packets lost by viewers whose paths were not cut: {lost_elsewhere}")
    sys.exit(1 if duplicates or lost_elsewhere or max(hit) >= (250 if silent else 50) else 0)


async def _measure(passes: int, no_daemon: bool, silent: bool) -> tuple[list[_Cut], int]:
    """Each figure covers the cut, whatever the daemon does about it, and the link's return."""
    results = []
    async with open_lab() as net:
        await net.start(shapes.mesh(8))
        if silent:
            await net.enable_bfd(_BFD_MS, net.cables)
        sender, *others = net.hosts.values()
        viewers = {host.switch: await host.join(_GROUP) for host in others}
        async with sender.sending(_GROUP) as stream:
            await asyncio.gather(*(viewer.receives(stream) for viewer in viewers.values()))
            await net.daemon.settles(links=len(net.cables))
            tree = await _active_tree(net)
            if no_daemon:
                await net.daemon.stop(signal.SIGKILL)
            for cable in net.cables * passes:
                tree = tree if no_daemon else await _active_tree(net)
                since = stream.sent
                for is_up in (False, True):
                    await _set(net, cable, is_up, silent)
                    if not no_daemon:
                        await net.daemon.settles(links=len(net.cables) - (not is_up))
                    await asyncio.gather(*(viewer.receives(stream, 200) for viewer in viewers.values()))
                outages = {switch: viewer.outage(stream, since) for switch, viewer in viewers.items()}
                untouched = nx.node_connected_component(nx.restricted_view(tree, [], [(cable.a, cable.b)]), "s1")
                lost_elsewhere = sum(outages[switch].lost for switch in untouched - {"s1"})
                results.append(_Cut(1000 * max(outage.seconds for outage in outages.values()), lost_elsewhere))
        return results, sum(viewer.duplicates for viewer in viewers.values())


async def _active_tree(net: Network) -> "nx.Graph[str]":
    cables = net.cables_of((await net.daemon.get("streams"))[0]["trees"][0])
    return nx.Graph([(cable.a, cable.b) for cable in cables])


async def _set(net: Network, cable: Cable, is_up: bool, silent: bool) -> None:
    if not silent:
        await (net.mend(cable) if is_up else net.cut(cable))
    elif is_up:
        await net.unsilence(cable.a_port, cable.b_port)
        await net.bfd_is_up(_BFD_MS)
    else:
        await net.silence(cable.a_port, cable.b_port)

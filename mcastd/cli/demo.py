"""`mcastctl demo`: the product's main job, on real Open vSwitch, in a few seconds."""

import asyncio
import json
import os
import shlex
import signal
import sys
from functools import partial
from typing import Any

import click

from mcastd.cli.render import render
from mcastd.lab import shapes
from mcastd.lab.network import Cable, Network, open_lab
from mcastd.lab.processes import until
from mcastd.lab.relay import LOOPBACK, relaying
from mcastd.lab.traffic import UDP_PORT, Sender, Viewer

_GROUP = "239.1.1.1"
_RATE = 1000
_SWITCHES = 8
_VIEWERS = {"h3": 3, "h4": 2, "h6": 3}  # with each one's IGMP version
_BYSTANDER = "h7"
_MAP_PORT = 8653
_LISTEN = f'listen = "{LOOPBACK}:{_MAP_PORT}"\n'  # on the lab's own loopback
_DUAL = f'[[profile]]\ngroups = ["{_GROUP}"]\nprotection = "dual"'


def run_demo(keep: bool, dual: bool, as_json: bool) -> int:
    """The exit status: 0 only if the packets arrived."""
    return asyncio.run(_Demo(keep, dual, as_json).run())


class _Demo:
    def __init__(self, keep: bool, dual: bool, as_json: bool) -> None:
        self._dual = dual
        self._keep = keep
        self._as_json = as_json
        self._config = _LISTEN + (_DUAL if dual else "")
        self._status: int | None = None

    async def run(self) -> int:
        story = asyncio.ensure_future(self._tell())

        def interrupt(number: int) -> None:
            if self._status is None:
                self._status = 128 + number
            story.cancel()

        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            asyncio.get_running_loop().add_signal_handler(number, interrupt, number)
        await asyncio.wait([story])
        if not story.cancelled():
            story.result()
        return self._status or 0

    async def _tell(self) -> None:
        self._say(f"Starting mcastd and a mesh of {_SWITCHES} Open vSwitch bridges, in private namespaces.")
        async with open_lab() as net:
            await net.start(shapes.mesh(_SWITCHES), config=self._config)
            self._say(f"mcastd found {len(net.switches)} switches and {len(net.cables)} links.")
            bystander = await net.hosts[_BYSTANDER].tap()
            async with net.hosts["h1"].sending(_GROUP, _RATE) as stream:
                viewers = await self._join(net, stream)
                cut = await self._cut(net, stream, viewers)
                second_cut = await self._cut_without_daemon(net, stream, viewers)
                result = {**cut, "without_daemon": second_cut, "leaked": len(bystander.frames_of(stream))}
                rows = cut["viewers"] + second_cut["viewers"]
                result["ok"] = not result["leaked"] and all(map(self._is_sound, rows))
                self._report(result)
                self._status = 0 if result["ok"] else 1
                if self._keep:
                    for viewer in viewers.values():
                        viewer.stop_counting()
                    bystander.capture.close()
                    await self._stay(net)

    def _is_sound(self, row: dict[str, Any]) -> bool:
        """Return whether a viewer got no packet twice, or with two trees, got second copies and lost nothing."""
        if self._dual:
            return bool(row["duplicates"] > 0 and row["lost"] == 0)
        return bool(row["duplicates"] == 0)

    async def _stay(self, net: Network) -> None:
        """Mend the links, start the daemon again, and serve the live map until the demo is interrupted."""
        await net.ip(*(f"link set {cable.a_port} up" for cable in net.cables))
        await net.daemon.start(self._config)
        await net.ovs.reconnect()
        await until(partial(_has_recovered, net), "mcastd has found the links and the stream again")
        async with relaying(net.namespace, _MAP_PORT) as port:
            self._say(_invitation(net, f"http://{LOOPBACK}:{port}/"))
            await asyncio.Event().wait()

    async def _join(self, net: Network, stream: Sender) -> dict[str, Viewer]:
        self._say(f"h1 sends {_RATE} packets a second to {_GROUP}.")
        viewers = {}
        for name, version in _VIEWERS.items():
            await net.hosts[name].use_igmp(version)
            viewers[name] = await net.hosts[name].join(_GROUP)
            await viewers[name].receives(stream)
            self._say(f"{name} joined with IGMPv{version}, and receives.")
        await self._show_trees(net)
        return viewers

    async def _cut(self, net: Network, stream: Sender, viewers: dict[str, Viewer]) -> dict[str, Any]:
        cable = await _link_to_cut(net)
        await self._cut_and_watch(net, cable, stream, viewers)
        await net.daemon.settles(links=len(net.cables) - 1)
        await self._show_trees(net)
        return self._tell_outcome(_measure(cable, stream, viewers))

    async def _cut_without_daemon(self, net: Network, stream: Sender, viewers: dict[str, Viewer]) -> dict[str, Any]:
        cable = await _link_to_cut(net)
        what_is_left = "the blue copy" if self._dual else "the switches' own detours"
        self._say(f"\nKilling mcastd, which leaves only {what_is_left}.")
        await net.daemon.stop(signal.SIGKILL)
        since = stream.sent
        for viewer in viewers.values():
            viewer.duplicates = 0
        await asyncio.gather(*(viewer.receives(stream) for viewer in viewers.values()))
        await self._cut_and_watch(net, cable, stream, viewers)
        return self._tell_outcome(_measure(cable, stream, viewers, since))

    async def _cut_and_watch(self, net: Network, cable: Cable, stream: Sender, viewers: dict[str, Viewer]) -> None:
        what = "red copy" if self._dual else "stream"
        self._say(f"Cutting the link between {cable.a} and {cable.b}, which carries the {what}.")
        await net.cut(cable)
        await asyncio.gather(*(viewer.receives(stream, count=250) for viewer in viewers.values()))

    def _tell_outcome(self, cut: dict[str, Any]) -> dict[str, Any]:
        for row in cut["viewers"]:
            self._say("{host} received {received} packets, lost {lost}, and got {duplicates} twice.".format(**row))
        return cut

    async def _show_trees(self, net: Network) -> None:
        await net.daemon.settles(streams=1)
        if not self._as_json:
            click.echo()
            render("streams", await net.daemon.get("streams"))
            click.echo()

    def _report(self, result: dict[str, Any]) -> None:
        self._say("")
        if self._dual:
            self._say("Two copies are intended: a SMPTE 2022-7 receiver keeps whichever comes first.")
        self._say(f"{_BYSTANDER} did not join, and got {result['leaked']}.")
        self._say(f"Longest outage: {result['outage_ms']} ms")
        self._say(f"Longest outage with no daemon: {result['without_daemon']['outage_ms']} ms")
        if self._as_json:
            click.echo(json.dumps(result, indent=2))

    def _say(self, text: str) -> None:
        click.echo(text, err=self._as_json)


async def _link_to_cut(net: Network) -> Cable:
    """Return a link of the live tree, by preference one that another tree avoids."""
    active, *others = map(net.cables_of, (await net.daemon.get("streams"))[0]["trees"])
    return min(active, key=lambda cable: all(cable in other for other in others))


async def _has_recovered(net: Network) -> bool:
    status = await net.daemon.get("status")
    return (status["links"], status["streams"]) == (len(net.cables), 1)


def _measure(cable: Cable, stream: Sender, viewers: dict[str, Viewer], since: int = 0) -> dict[str, Any]:
    """Return what the viewers' sockets saw of a cut, from the packet with the number `since` on."""
    rows: list[dict[str, Any]] = [
        {
            "host": name,
            "received": sum(number >= since for number in viewer.arrivals(stream)),
            "lost": viewer.outage(stream, since).lost,
            "duplicates": viewer.duplicates,
            "outage_ms": round(viewer.outage(stream, since).seconds * 1000, 1),
        }
        for name, viewer in viewers.items()
    ]
    return {"cut": [cable.a, cable.b], "outage_ms": max(row["outage_ms"] for row in rows), "viewers": rows}


def _invitation(net: Network, url: str) -> str:
    ctl = shlex.join([os.path.abspath(sys.argv[0]), "--socket", str(net.daemon.socket)])
    fabric, host = shlex.join(net.namespace.enter), net.hosts[_BYSTANDER]
    bridge = shlex.quote(f"unix:{net.directory}/s1.mgmt")
    return f"""
The links are mended, mcastd runs again, and h1 sends for an hour. Press Ctrl-C to remove it all.

Open the live map: {url}

To send and receive streams of your own, run the demo with --shell, as docs/tutorial.md does.

In another terminal:

  # What mcastd knows; also try status, alarms, switches, links and members
  {ctl} streams
  # Its log
  tail -f {shlex.quote(str(net.daemon.log))}
  # A switch's entries
  ovs-ofctl -O OpenFlow13 dump-flows {bridge}
  # Cut a link; mend it with "up". A port is named after its two ends
  {fabric} ip link set s1-s5 down
  # Make {host.name} join (the stream is on UDP port {UDP_PORT}); leave with "del"
  {shlex.join(host.namespace.enter)} ip address add {_GROUP}/32 dev eth0 autojoin
"""

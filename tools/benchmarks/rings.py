"""The ring of six bridges, in one ovs-vswitchd or with one for each, and its detour as an operator would write it."""

import sys
from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager
from dataclasses import dataclass
from itertools import pairwise

from mcastd.lab.hosts import Host
from mcastd.lab.hypervisors import DAEMON_ADDRESS, open_site
from mcastd.lab.network import Network, open_lab
from mcastd.lab.ovs import Ovs
from mcastd.lab.processes import Namespace
from mcastd.lab.versions import Version
from tools.benchmarks import slow_channel
from tools.benchmarks.contenders import HOSTS, NO_HOLD, RING

_PORT, _PORT_BEHIND_RELAY = 6653, 6654
_DETOUR = "0e:00:00:00:00:01"


@dataclass
class Ring:
    lab: Network
    hosts: Mapping[str, Host]
    switches: Mapping[str, tuple[Namespace, Ovs]]

    async def set_link(self, port: str, state: str) -> None:
        """Set a port such as s2-s3 up or down."""
        namespace, _ = self.switches[port.partition("-")[0]]
        await namespace.run("ip", "link", "set", port, state)


@asynccontextmanager
async def open_ring(apart: bool, version: Version | None, control_delay: float = 0) -> AsyncIterator[Ring]:
    """Build the ring, with a version of mcastd or with no controller. `control_delay` is in milliseconds each way."""
    async with open_lab() as lab, open_site(lab, len(RING) if apart else 0) as site:
        lab.go_without_database()
        if version:
            await _start_daemon(lab, version, DAEMON_ADDRESS if apart else "127.0.0.1", control_delay)
        if apart:
            await site.start(HOSTS)
            for a, b in RING.edges():
                await site.hypervisors[a].add_cable(site.hypervisors[b])
            ring = Ring(
                lab, site.hosts, {each.bridge: (each.namespace, each.ovs) for each in site.hypervisors.values()}
            )
        else:
            await lab.build(RING, HOSTS)
            ring = Ring(lab, lab.hosts, dict.fromkeys(lab.switches, (lab.namespace, lab.ovs)))
        if version:
            await lab.daemon.settles(switches=len(RING), links=len(RING))
        yield ring


async def _start_daemon(lab: Network, version: Version, address: str, control_delay: float) -> None:
    port = _PORT_BEHIND_RELAY if control_delay else _PORT
    if control_delay:
        arguments = map(str, (address, _PORT, port, control_delay))
        lab.namespace.spawn(sys.executable, slow_channel.__file__, *arguments, log=lab.directory / "relay.log")
    lab.daemon.version = version
    await lab.daemon.start(f'[openflow]\nlisten = ["{address}:{port}"]\n{NO_HOLD}')


async def install_by_hand(ring: Ring, groups: list[str]) -> None:
    """Carry each stream from s1 to s4 under a tag of its own, and give the link from s2 to s3 a detour."""
    sender = ring.hosts["h1"]
    flows: dict[str, list[str]] = {
        name: ["priority=1,dl_src=0e:6d:63:00:00:00/ff:ff:ff:00:00:00,actions=goto_table:2"] for name in ring.switches
    }
    flows["s1"].append("priority=0,actions=goto_table:1")
    for number, group in enumerate(groups):
        tag = f"0e:6d:63:00:{number >> 8:02x}:{number & 0xFF:02x}"
        stream = f"ip,nw_src={sender.address},nw_dst={group}"
        mac = "01:00:5e:" + ":".join(f"{int(part):02x}" for part in group.split(".")[1:])
        flows["s1"].append(f"table=1,in_port=s1-h1,dl_src={sender.mac},{stream},actions=set_field:{tag}->eth_src,s1-s2")
        flows["s2"].append(f"table=2,in_port=s2-s1,dl_src={tag},actions=group:1")
        flows["s3"].append(f"table=2,in_port=s3-s2,dl_src={tag},actions=s3-s4")
        flows["s4"].append(f"table=2,in_port=s4-s3,dl_src={tag},actions=goto_table:3")
        flows["s4"].append(f"table=3,{stream},actions=set_field:{sender.mac}->eth_src,set_field:{mac}->eth_dst,s4-h4")
    way_round = "s2", "s1", "s6", "s5", "s4", "s3"
    for (before, here), (_, after) in pairwise(pairwise(way_round)):
        flows[here].append(f"priority=2,in_port={here}-{before},dl_dst={_DETOUR},actions={here}-{after}")
    link = await ring.switches["s3"][1].vsctl("get", "interface", "s3-s2", "ofport")
    rejoin = f"set_field:{link.strip()}->in_port,set_field:01:00:5e:00:00:00->eth_dst,goto_table:2"
    flows["s3"].append(f"priority=2,in_port=s3-s4,dl_dst={_DETOUR},actions={rejoin}")
    detour = f"watch_port:s2-s1,set_field:{_DETOUR}->eth_dst,set_field:0->in_port,output:s2-s1"
    await ring.switches["s2"][1].ofctl(
        "add-group", "s2", f"group_id=1,type=ff,bucket=watch_port:s2-s3,output:s2-s3,bucket={detour}"
    )
    file = ring.lab.directory / "flows"
    for name, (_, ovs) in ring.switches.items():
        file.write_text("\n".join(flows[name]))
        await ovs.ofctl("add-flows", name, str(file))

"""A hypervisor whose uplink is an OVS bond, to an ordinary switch that is played by a second, standalone OVS."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from mcastd.lab.hypervisors import Site, open_site
from mcastd.lab.network import Network
from mcastd.lab.processes import until

BOND = "bond0"
MEMBERS = "eth1", "eth2"
MODES = {
    "lacp": ("bond_mode=balance-tcp", "lacp=active", "other_config:lacp-time=fast"),
    "active-backup": ("bond_mode=active-backup",),
    "balance-slb": ("bond_mode=balance-slb",),
}


@asynccontextmanager
async def bonded_site(lab: Network, mode: str) -> AsyncIterator[Site]:
    """Run the daemon for s1, which has the hosts in1 and in2. The ordinary switch has out1 and out2."""
    async with open_site(lab, 2) as site:
        inside, outside = site.hypervisors.values()
        await lab.daemon.start(f'{site.openflow_config}allowed_dpids = [1]\n[ovsdb]\nconnect = ["{inside.database}"]\n')
        await site.start({"in1": 1, "in2": 1, "out1": 2, "out2": 2})
        await outside.ovs.vsctl("del-controller", outside.bridge, "--", "set-fail-mode", outside.bridge, "standalone")
        for name in MEMBERS:
            await inside.ip(f"link add {name} type veth peer name {name} netns {outside.namespace.pid}")
            await inside.ip(f"link set {name} up")
            await outside.ip(f"link set {name} up")
            if mode != "lacp":
                await outside.ovs.vsctl("add-port", outside.bridge, name)
        if mode == "lacp":
            await outside.ovs.vsctl("add-bond", outside.bridge, BOND, *MEMBERS, *MODES[mode])
        await inside.ovs.vsctl("add-bond", inside.bridge, BOND, *MEMBERS, *MODES[mode])
        await members_work(lab, mode)
        yield site


async def members_work(lab: Network, mode: str) -> None:
    """Wait until both members are up, and the bond uses as many as its mode allows."""

    async def is_whole() -> bool:
        ports = {row["port"]: row for row in await lab.daemon.get("ports")}
        if not all(name in ports and ports[name]["up"] and ports[name]["kind"] == "member" for name in MEMBERS):
            return False
        return sum(member["active"] for member in ports[BOND]["members"]) == (2 if mode == "lacp" else 1)

    await until(is_whole, "both members of the bond work")
    await lab.daemon.settles(switches=1)

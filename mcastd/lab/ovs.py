"""A private ovsdb-server and ovs-vswitchd, on the userspace datapath."""

import os
from pathlib import Path

from mcastd.lab.processes import Namespace, until
from mcastd.ovsdb.settings import MANAGER_SETTINGS

# The options with which ovs-ctl makes ovsdb-server obey `set-manager` and `set-ssl`.
_AS_INSTALLED = (
    "--remote=db:Open_vSwitch,Open_vSwitch,manager_options",
    "--private-key=db:Open_vSwitch,SSL,private_key",
    "--certificate=db:Open_vSwitch,SSL,certificate",
    "--bootstrap-ca-cert=db:Open_vSwitch,SSL,ca_cert",
)


def ovs_variables(directory: Path) -> dict[str, str]:
    """With these set, OVS's programs look nowhere but in `directory`."""
    return dict.fromkeys(("OVS_RUNDIR", "OVS_DBDIR", "OVS_LOGDIR", "OVS_SYSCONFDIR"), str(directory))


class Ovs:
    def __init__(self, namespace: Namespace, directory: Path) -> None:
        self._namespace = namespace
        self._directory = directory
        # The two are the same datapath. `netdev` makes a tap device for each bridge, and `dummy` only pretends to.
        has_taps = not namespace.rootless and os.access("/dev/net/tun", os.R_OK | os.W_OK)
        self.datapath = "netdev" if has_taps else "dummy"

    async def start(self) -> None:
        database, socket, log = (self._directory / name for name in ("conf.db", "db.sock", "ovs.log"))
        common = "--pidfile", "-vsyslog:off"
        await self._namespace.run("ovsdb-tool", "create", str(database))
        self._namespace.spawn(
            "ovsdb-server", str(database), f"--remote=punix:{socket}", *_AS_INSTALLED, *common, log=log
        )
        await until(socket.exists, "ovsdb-server listens")
        await self.vsctl("--retry", "--no-wait", "init")
        dummy = ["--enable-dummy"] if self.datapath == "dummy" else []
        self._namespace.spawn("ovs-vswitchd", "--disable-system", *dummy, *common, log=log)

    async def vsctl(self, *arguments: str) -> str:
        return await self._namespace.run("ovs-vsctl", "-vsyslog:off", "--timeout=30", *arguments)

    async def ofctl(self, *arguments: str) -> str:
        return await self._namespace.run("ovs-ofctl", "-vsyslog:off", "-O", "OpenFlow13", *arguments)

    async def set_managers(self, *targets: str) -> None:
        """Have the database call these, as the README says."""
        command = ["set-manager", *targets]
        for target in targets:
            command += "--", "set", "manager", target, *MANAGER_SETTINGS
        await self.vsctl(*command)

    async def reconnect(self) -> None:
        """Have every bridge call its controller now, rather than when its wait of up to 8 s is over."""
        await self._namespace.run("ovs-appctl", "-vsyslog:off", "bridge/reconnect")

    async def entries(self, bridge: str) -> list[str]:
        """The bridge's flows and meters, without their counters."""
        flows = await self.ofctl("--no-stats", "dump-flows", bridge)
        meters = (await self.ofctl("dump-meters", bridge)).replace("bands=\n", "bands=").splitlines()[1:]
        return sorted(line.strip() for line in [*flows.splitlines(), *meters] if line.strip())

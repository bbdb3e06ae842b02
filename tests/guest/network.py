"""Bridges on the kernel's datapath, and hosts in network namespaces, all inside the guest."""

import itertools
from typing import NamedTuple

from mcastd.ovsdb.settings import BRIDGE_SETTINGS, MANAGER_SETTINGS
from tests.guest.machine import until
from tests.guest.service import UNDERLAY

_numbers = itertools.count(1)  # the daemon outlives each test, so no name or group is used twice


class Host(NamedTuple):
    name: str  # of its namespace, and of its port on the bridge
    address: str


class Viewer:
    def __init__(self, machine, file, process):
        self._machine = machine
        self._file = file
        self._process = process

    def leave(self):
        self._machine.run(f"kill {self._process}")

    def numbers(self):
        """Those of the packets that have arrived, in that order."""
        return [int(line) for line in self._machine.run(f"cat {self._file}").split()]

    def receives(self, count=20):
        """Wait for this many more packets. Returns the number of the last."""
        goal = len(self.numbers()) + count
        until(lambda: len(self.numbers()) >= goal, f"a viewer receives {count} packets")
        return self.numbers()[-1]

    def faults(self, since):
        """How many packets were lost, and how many came twice, from that number on."""
        numbers = [number for number in self.numbers() if number >= since]
        distinct = len(set(numbers))
        return max(numbers) - since + 1 - distinct, len(numbers) - distinct


class Network:
    """Owns what a test has built, and removes it at the end."""

    def __init__(self, machine):
        self._machine = machine
        self._undo = []
        self._vsctl = {}  # by bridge

    def close(self):
        self._machine.run("\n".join(f"{{ {command}; }} || true" for command in reversed(self._undo)))

    def new_group(self):
        return f"239.1.1.{next(_numbers)}"

    def namespace(self, kind):
        name = f"{kind}{next(_numbers)}"
        self._undo.append(f"ip netns pids {name} | xargs -r kill -9; ip netns delete {name}")
        self._machine.run(f"ip netns add {name}; ip -n {name} link set lo up")
        return name

    def bridge(self, controller="127.0.0.1", vsctl="ovs-vsctl"):
        """A bridge of the guest's own Open vSwitch, unless `vsctl` leads to another. Its controller may be None."""
        name = f"br{next(_numbers)}"
        self._vsctl[name] = vsctl
        self._undo.append(f"{vsctl} --timeout=60 del-br {name}")
        command = f"{vsctl} add-br {name}"
        if controller:
            command += (
                f" -- set bridge {name} {' '.join(BRIDGE_SETTINGS)} -- set-controller {name} tcp:{controller}:6653"
            )
        self._machine.run(command)
        return name

    def cable(self, a, b):
        """Join two bridges. Each port is named after its own bridge, and then the other."""
        self._undo.append(f"ip link delete {a}-{b}")
        self._machine.run(f"""
            ip link add {a}-{b} up type veth peer name {b}-{a}
            ip link set {b}-{a} up
            ovs-vsctl add-port {a} {a}-{b} -- add-port {b} {b}-{a}
        """)

    def host(self, bridge, address, vlan=None, port_settings="", inside=None):
        """A host, which has its address on a VLAN interface if `vlan` is given. `inside` is the bridge's namespace."""
        name = self.namespace("h")
        outer = f"ip -n {inside}" if inside else "ip"
        self._machine.run(f"""
            {outer} link add {name} up type veth peer name eth0 netns {name}
            ip -n {name} link set eth0 up
            {self._vsctl[bridge]} add-port {bridge} {name} {port_settings}
        """)
        device = "eth0"
        if vlan:
            device = f"eth0.{vlan}"
            self._machine.run(f"ip -n {name} link add link eth0 name {device} up type vlan id {vlan}")
        self._machine.run(f"ip -n {name} address add {address}/24 dev {device}")
        return Host(name, address)

    def underlay(self):
        """A Linux bridge for hypervisors to plug into, with room for the tunnels' headers."""
        self._undo.append("ip link delete underlay")
        self._machine.run(f"ip link add underlay up mtu 1600 type bridge; ip address add {UNDERLAY}/24 dev underlay")

    def hypervisor(self, address, controller=UNDERLAY):
        """A namespace on the underlay with its own Open vSwitch, and one bridge. Returns the names of both."""
        name = self.namespace("hv")
        files = f"/run/{name}"
        inside = f"ip netns exec {name} env OVS_RUNDIR={files} OVS_LOGDIR={files}"
        remotes = f"--remote=punix:{files}/db.sock --remote=db:Open_vSwitch,Open_vSwitch,manager_options"
        self._machine.run(f"""
            ip link add {name} up mtu 1600 master underlay type veth peer name eth0 mtu 1600 netns {name}
            ip -n {name} link set eth0 up
            ip -n {name} address add {address}/24 dev eth0
            mkdir {files}
            ovsdb-tool create {files}/conf.db
            {inside} ovsdb-server {files}/conf.db {remotes} --pidfile --detach >{files}/log 2>&1
            {inside} ovs-vsctl --no-wait init
            {inside} ovs-vswitchd --pidfile --detach --log-file >{files}/log 2>&1
        """)
        vsctl = f"ovs-vsctl --db=unix:{files}/db.sock"
        manager = f"tcp:{UNDERLAY}:6640"
        self._machine.run(f"{vsctl} set-manager {manager} -- set manager {manager} {' '.join(MANAGER_SETTINGS)}")
        return name, self.bridge(controller, vsctl)

    def tunnel(self, bridge, kind, remote):
        port = f"to-{remote.rpartition('.')[2]}"
        settings = f"set interface {port} type={kind} options:remote_ip={remote}"
        self._machine.run(f"{self._vsctl[bridge]} add-port {bridge} {port} -- {settings}")

    def send(self, host, group, size=100):
        self._start_traffic(host, f"send {group} {host.address} {size}", "/dev/null")

    def watch(self, host, group, source=None, blocked=None):
        """Join a group: for any source, for one, or for all but one."""
        file = f"/run/viewer-{next(_numbers)}"
        sources = f"only {source}" if source else f"except {blocked}" if blocked else ""
        process = self._start_traffic(host, f"watch {group} {host.address} {sources}", file)
        return Viewer(self._machine, file, process)

    def pings(self, host, other):
        """Wait until `host` gets answers from `other`, and check that none comes twice."""
        ping = f"ip netns exec {host.name} ping -c 3 -i 0.3 -w 10 {other.address}"
        until(lambda: self._machine.succeeds(ping), f"{other.name} answers {host.name}")
        assert "DUP" not in self._machine.run(ping)

    def _start_traffic(self, host, arguments, file):
        command = f"ip netns exec {host.name} /usr/bin/python3 -IS /mnt/traffic.py {arguments}"
        return self._machine.run(f": > {file}; {command} >> {file} 2>&1 & echo $!")

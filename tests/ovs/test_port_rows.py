"""What the database's rows do to real ports: VLAN modes, whole names and external IDs; and a database gone wrong."""

import asyncio
import socket
import struct
from contextlib import ExitStack, suppress

import pytest

from mcastd.lab import shapes
from mcastd.lab.hosts import INTERFACE
from mcastd.lab.processes import until
from mcastd.lab.traffic import sending_in_turn
from mcastd.ovsdb.settings import BRIDGE_SETTINGS
from tests.ovs.test_database import databases_are
from tests.ovs.test_hypervisors import ports_are
from tests.support import ovsdb, packets

pytestmark = pytest.mark.ovs

GROUP, STATIC = "239.1.1.1", "239.1.1.2"
MODES = {
    "all": "trunks=[]",
    "access": "tag=10",
    "trunks": "trunks=0,20",
    "no-tag": "vlan_mode=trunk tag=10 trunks=30",
    "no-trunks": "vlan_mode=access tag=20 trunks=30",
    "untagged": "vlan_mode=native-untagged tag=10 trunks=[]",
    "tagged": "vlan_mode=native-tagged tag=10 trunks=20",
}
_ETH_P_ALL, _SOL_PACKET, _PACKET_AUXDATA = 3, 263, 8


def one_switch():
    shape = shapes.from_links()
    shape.add_node(1)
    return shape


class Wires:
    """Each host's wire. Linux takes the tag off a frame that arrives, and reports it beside the frame."""

    def __init__(self, hosts):
        self._hosts = hosts
        self._sockets = {}
        self._copies = []

    async def open(self, cleanup):
        for name, host in self._hosts.items():
            raw = cleanup.enter_context(await host.namespace.socket(socket.AF_PACKET, socket.SOCK_RAW))
            raw.setsockopt(_SOL_PACKET, _PACKET_AUXDATA, 1)
            raw.bind((INTERFACE, _ETH_P_ALL))
            raw.setblocking(False)
            self._sockets[name] = raw

    def send(self, mark, as_streams=False):
        """Send a broadcast, or a stream's packet, from every host with every tag."""
        for name, host in self._hosts.items():
            mac = bytes.fromhex(host.mac.replace(":", ""))
            for tag in (None, 10, 20, 30):
                payload = f"copy:{mark}:{name}:{tag}:".encode()
                if as_streams:  # a stream enters with one tag at a time, so each tag has its own
                    frame = packets.udp(host.address, f"239.2.0.{tag or 1}", payload, mac=mac, vlan=tag)
                else:
                    frame = packets.ethernet(b"\xff" * 6, mac, tag, payload=payload)
                self._sockets[name].send(frame)

    def copies(self, mark):
        """Each copy's sender, the tag that it was sent with, its receiver, and the tag that it came with."""
        for receiver, raw in self._sockets.items():
            with suppress(BlockingIOError):
                while True:
                    data, control, _, _ = raw.recvmsg(2048, 64)
                    if text := data.partition(b"copy:")[2]:
                        (tci,) = struct.unpack_from("16xH", control[0][2])
                        self._copies.append((*text.decode().split(":")[:3], receiver, tci & 0xFFF))
        return sorted(copy[1:] for copy in self._copies if copy[0] == mark)

    async def flood(self, mark):
        """Return the copies of one round. Each port keeps its order, so a second round shows that it is through."""
        self.send(mark)
        self.send(f"after {mark}")
        await until(lambda: {copy[0] for copy in self.copies(f"after {mark}")} == set(self._hosts), "all have flooded")
        return self.copies(mark)


async def test_each_vlan_mode_passes_floods_and_streams_as_ovs_itself_does(net):
    await net.daemon.start('[[port]]\nname = "s1-*"\nrouter = true')
    await net.build(one_switch(), dict.fromkeys(MODES, 1), standalone=["stp_enable=false"])
    for name, columns in MODES.items():
        await net.ovs.vsctl("set", "port", f"s1-{name}", *columns.split())
    with ExitStack() as cleanup:
        wires = Wires(net.hosts)
        await wires.open(cleanup)
        by_ovs = await wires.flood("ovs")
        assert {("access", "None", "tagged", 10), ("tagged", "10", "untagged", 0)} < set(by_ovs)

        await net.ovs.set_managers(*net.managers)
        await net.ovs.vsctl("set", "bridge", "s1", *BRIDGE_SETTINGS, "--", "set-controller", "s1", *net.controllers)
        await net.daemon.settles(switches=1)
        assert await wires.flood("mcastd") == by_ovs

        def streams_arrive():
            wires.send("stream", as_streams=True)
            return set(wires.copies("stream")) >= set(by_ovs)

        await until(streams_arrive, "every stream reaches each port of its VLAN")
        await wires.flood("last")
        assert set(wires.copies("stream")) == set(by_ovs)


async def test_policy_goes_by_whole_names_and_follows_external_ids(net):
    names = {"one": "tenant-blue-port-1", "two": "tenant-blue-port-2"}
    config = f'[[port]]\nname = "{names["one"]}"\nstatic = [{{ group = "{STATIC}" }}]\n'
    config += f'[[rule]]\naction = "deny"\ngroups = ["{GROUP}"]\nexternal_ids = {{ tenant = "guest" }}\n'
    await net.start(one_switch(), {"h1": 1, "one": 1, "two": 1}, config)
    # Only a patch port's name can be longer than Linux allows. Each leads to its host through a plain bridge.
    for host, name in names.items():
        commands = [
            f"del-port s1-{host}",
            f"add-br {host} -- set bridge {host} datapath_type={net.ovs.datapath} -- add-port {host} s1-{host}",
            f"add-port {host} to-{host} -- set interface to-{host} type=patch options:peer={name}",
            f"add-port s1 {name} -- set interface {name} type=patch options:peer=to-{host}",
        ]
        await net.ovs.vsctl(*" -- ".join(commands).split())
    await net.ovs.vsctl("set", "interface", names["one"], "external_ids:tenant=guest")
    await ports_are(net, "kind", dict.fromkeys(names.values(), "edge"))
    h1, one, two = net.hosts.values()
    wires = await one.tap(), await two.tap()
    viewers = await one.join(GROUP), await two.join(GROUP)
    stream, static = await h1.senders([GROUP, STATIC])
    async with sending_in_turn([stream, static], 400):
        await viewers[1].receives(stream)
        await until(lambda: len(wires[0].frames_of(static)) > 10, "the static join is served")
        assert (wires[0].frames_of(stream), wires[1].frames_of(static)) == ([], [])

        await net.ovs.vsctl("clear", "interface", names["one"], "external_ids")
        await net.ovs.vsctl("set", "port", names["two"], "external_ids:tenant=guest")
        await ports_are(net, "external_ids", {names["one"]: {}, names["two"]: {"tenant": "guest"}})
        await viewers[0].receives(stream)
        wires[1].frames.clear()
        await viewers[0].receives(stream)
        assert wires[1].frames_of(stream) == []


async def test_a_database_that_turns_to_nonsense_costs_one_warning_and_no_packet(net):
    async def relay(reader, writer):
        """Pass the real database on until it is `broken`, and answer with nonsense from then on."""
        callers.append(writer)
        if broken:
            await nonsense.serve(reader, writer)
            return
        from_database, to_database = await asyncio.open_unix_connection(net.directory / "db.sock")
        await asyncio.gather(copy(reader, to_database), copy(from_database, writer))

    async def copy(reader, writer):
        with suppress(OSError):
            while data := await reader.read(65536):
                writer.write(data)
        writer.close()

    callers = []
    broken = False
    nonsense = ovsdb.Server(ovsdb.tables(1, a={"tag": "many"}))
    net.go_without_database()
    async with await asyncio.start_unix_server(relay, net.directory / "relay.sock"):
        config = f'[ovsdb]\nconnect = ["unix:{net.directory}/relay.sock"]'
        await net.start(one_switch(), {"a": 1, "b": 1, "c": 1}, config)
        await net.ovs.vsctl("set", "port", "s1-a", "tag=100", "--", "set", "port", "s1-b", "tag=100")
        await net.ovs.vsctl("set", "port", "s1-c", "tag=200")
        await ports_are(net, "access", {"s1-a": 100, "s1-b": 100, "s1-c": 200})
        a, b, c = net.hosts.values()
        viewer, stranger = await b.join(GROUP), await c.join(GROUP)
        async with a.sending(GROUP, 200) as stream:
            await viewer.receives(stream)
            since = stream.sent
            broken = True
            callers[0].write(ovsdb.update({"Port": {"p": {"new": {"tag": "many"}}}}))
            await until(lambda: len(callers) > 3, "it is called again and again")
            await databases_are(net.daemon, "disconnected")
            await viewer.receives(stream)
        await net.daemon.stop()
    assert (viewer.outage(stream, since).lost, viewer.duplicates) == (0, 0)
    assert not stranger.arrivals(stream)
    assert net.daemon.log.read_text().count("cannot read a database") == 1

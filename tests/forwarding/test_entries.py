from socket import inet_aton

from mcastd.engine.graft import grow
from mcastd.engine.tree import Tree
from mcastd.forwarding.describe import describe
from mcastd.forwarding.entries import Meter
from mcastd.forwarding.ports import port_entries
from mcastd.forwarding.streams import ingress_entry, ingress_match, read_ingress_match, tree_entries
from mcastd.model.ports import LOCAL_PORT, Port, PortKind
from mcastd.model.streams import EntryPoint, Stream
from tests.support.topologies import topology_of

TAG = bytes.fromhex("0e6d63000001")
STREAM = Stream(100, inet_aton("10.0.0.1"), inet_aton("239.1.1.1"))
ENTRY = EntryPoint(Port(0, 9), bytes.fromhex("020000000001"))
TREE = grow(Tree(0), [0, 2], topology_of([(1, 2, 1), (0, 1, 1)]))


def test_the_root_tags_copies_and_serves_its_own_viewers():
    flow = ingress_entry(STREAM, ENTRY, TAG, TREE, 210)
    assert describe(flow) == (
        "table=1,priority=100,in_port=9,eth_src=02:00:00:00:00:01,eth_type=0x0800,vlan_vid=0x1064,"
        "ipv4_src=10.0.0.1,ipv4_dst=239.1.1.1 actions=set_field:0e:6d:63:00:00:01->eth_src,output:1,goto_table:3"
    )


def test_leaves_come_before_their_parents():
    entries = [(switch, describe(flow).split()[1]) for switch, flow in tree_entries(TAG, TREE)]
    assert entries == [(2, "actions=goto_table:3"), (1, "actions=output:0")]


def test_a_stream_can_be_read_back_from_its_entry():
    for stream in (STREAM, STREAM._replace(vlan=None), STREAM._replace(vlan=0)):
        assert read_ingress_match(0, ingress_match(stream, ENTRY)) == (stream, ENTRY)


def test_each_port_has_its_own_meters_for_as_long_as_the_switch_has_any():
    placed = [p for number in (LOCAL_PORT, 1, 2, 3) for p in port_entries(Port(1, number), PortKind.EDGE, 5)]
    meters = [entry.id for _, entry in placed if isinstance(entry, Meter)]
    assert meters == [5, 4, 3, 2, 1]
    assert {entry.meter for _, entry in placed if not isinstance(entry, Meter)} == {*meters, None}

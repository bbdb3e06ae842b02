from socket import inet_aton

from mcastd.engine.algorithms.graft import grow
from mcastd.engine.algorithms.tree import Tree
from mcastd.forwarding.describe import describe
from mcastd.forwarding.streams import Live, ingress_entry, ingress_match, read_ingress_match, tree_entries
from mcastd.model.ports import Port
from mcastd.model.streams import EntryPoint, Stream
from tests.support.topologies import topology_of

TAG = bytes.fromhex("0e6d63000001")
STREAM = Stream(100, inet_aton("10.0.0.1"), inet_aton("239.1.1.1"))
ENTRY = EntryPoint(Port(0, 9), bytes.fromhex("020000000001"), 100)
TREE = grow(Tree(0), [0, 2], topology_of([(1, 2, 1), (0, 1, 1)]))


def test_the_root_tags_copies_and_serves_its_own_viewers():
    flow = ingress_entry(STREAM, ENTRY, [Live(TAG, TREE)], 210)
    assert describe(flow) == (
        "table=1,priority=100,in_port=9,eth_src=02:00:00:00:00:01,eth_type=0x0800,vlan_vid=0x1064,"
        "ipv4_src=10.0.0.1,ipv4_dst=239.1.1.1 actions=set_field:01:00:5e:01:01:01->eth_dst,"
        "set_field:0e:6d:63:00:00:01->eth_src,output:1,goto_table:3"
    )


def test_leaves_come_before_their_parents():
    entries = [(switch, describe(flow).split()[1]) for switch, flow in tree_entries(TAG, TREE)]
    assert entries == [(2, "actions=goto_table:3"), (1, "actions=output:0")]


def test_a_stream_can_be_read_back_from_its_entry():
    for vlan, wire_vlan, access in [(100, 100, None), (None, None, None), (None, 0, None), (7, None, 7), (7, 0, 7)]:
        for stream in (STREAM._replace(vlan=vlan), Stream(vlan, bytes(15) + b"\1", b"\xff" * 16)):
            entry = ENTRY._replace(wire_vlan=wire_vlan)
            assert read_ingress_match(0, ingress_match(stream, entry), access) == (stream, entry)

"""From a database's bytes to bridges."""

import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from mcastd.model.database import Bond, VlanMode
from mcastd.model.ports import LOCAL_PORT
from mcastd.model.vlans import VlanSet
from mcastd.ovsdb import framing, replica
from mcastd.ovsdb.errors import DatabaseError
from mcastd.ovsdb.session import MonitorSession
from tests.support import ovsdb
from tests.support.ovsdb import EMPTY, reply, tables, update

ACCESS, TRUNK, NATIVE_TAGGED, NATIVE_UNTAGGED, TUNNEL = VlanMode


def asking():
    session = MonitorSession()
    session.receive(reply("get_schema", ovsdb.schema()))
    return session


def monitoring(updates):
    session = asking()
    return session, session.receive(reply("monitor", updates)).bridges["b"]


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        ({}, (TRUNK, None, None)),
        ({"tag": 100}, (ACCESS, 100, None)),
        ({"tag": ["set", [100]], "trunks": 7}, (ACCESS, 100, None)),
        ({"tag": 0}, (ACCESS, None, None)),
        ({"trunks": ["set", [0, 10, 4095]]}, (TRUNK, None, {None, 10})),
        ({"tag": 100, "vlan_mode": "trunk"}, (TRUNK, None, None)),
        ({"tag": 5, "trunks": 7, "vlan_mode": "native-tagged"}, (NATIVE_TAGGED, 5, {7})),
        ({"tag": 5, "vlan_mode": "native-untagged"}, (NATIVE_UNTAGGED, 5, None)),
        ({"tag": 5, "vlan_mode": "dot1q-tunnel"}, (TUNNEL, 5, None)),
        ({"tag": 4095}, (TRUNK, None, set())),
        ({"trunks": 4095}, (TRUNK, None, set())),
        ({"tag": 4095, "trunks": ["set", [0, 7]], "vlan_mode": "native-untagged"}, (TRUNK, None, {7})),
        ({"tag": 4095, "vlan_mode": "native-tagged"}, (TRUNK, None, VlanSet.from_range(1, 4094))),
        ({"tag": 5, "vlan_mode": "of-a-later-release"}, (TRUNK, None, set())),
    ],
)
def test_vlan_columns_mean_what_they_do_to_ovs(columns, expected):
    row = monitoring(tables(a=columns))[1].ports[1]
    assert (row.vlan_mode, row.tag, row.trunks) == expected


def test_a_bond_uses_lacp_unless_it_has_fallen_back():
    fallback = ovsdb.pairs({"lacp-fallback-ab": "true"})
    session, bridge = monitoring(
        {
            "Bridge": ovsdb.bridge(1, ["bond0"]),
            "Port": ovsdb.port("bond0", "x", "y", lacp="active"),
            "Interface": ovsdb.interface("x", 1) | ovsdb.interface("y", 2),
        }
    )

    def bonds_after(updates):
        return {row.bond for row in session.receive(update(updates)).bridges["b"].ports.values()}

    assert [row.bond for row in bridge.ports.values()] == [Bond("bond0", True)] * 2
    falls_back = ovsdb.port("bond0", "x", "y", lacp="passive", other_config=fallback)
    assert bonds_after({"Port": falls_back}) == {Bond("bond0", False)}
    assert bonds_after({"Interface": ovsdb.interface("y", 2, lacp_current=True)}) == {Bond("bond0", True)}
    assert bonds_after({"Port": ovsdb.port("bond0", "x", "y", lacp="off")}) == {Bond("bond0", False)}
    mac = "02:00:00:00:00:02"
    chosen = {"Port": ovsdb.port("bond0", "x", "y", bond_active_slave=mac)}
    ports = session.receive(update(chosen | {"Interface": ovsdb.interface("y", 2, mac_in_use=mac)})).bridges["b"].ports
    assert [number for number, row in ports.items() if row.bond.is_active_member] == [2]


def test_interfaces_are_listed_by_their_openflow_numbers_once_they_have_one():
    updates = tables(a={"external_ids": ovsdb.pairs({"k": "port", "p": "1"})}, failed={}, br0={})
    updates["Interface"] = ovsdb.interface("a", EMPTY) | ovsdb.interface("failed", -1) | ovsdb.interface("br0", 65534)
    session, bridge = monitoring(updates)
    assert list(bridge.ports) == [LOCAL_PORT]
    added = ovsdb.interface("a", 7, external_ids=ovsdb.pairs({"k": "own"}), mac_in_use="fe:54:00:00:00:01", mtu=9000)
    row = session.receive(update({"Interface": added})).bridges["b"].ports[7]
    assert (dict(row.external_ids), row.mac.hex(), row.mtu) == ({"k": "own", "p": "1"}, "fe5400000001", 9000)
    deleted = {"Bridge": ovsdb.bridge(1, ["br0"]), "Port": {"p-a": {"old": {}}}, "Interface": {"i-a": {"old": {}}}}
    assert list(session.receive(update(deleted)).bridges["b"].ports) == [LOCAL_PORT]


def test_a_change_to_one_of_4000_ports_leaves_the_others_values_in_place():
    session, before = monitoring(tables(**{f"vnet{n}": {"tag": n} for n in range(1, 4001)}))
    after = session.receive(update({"Port": ovsdb.port("vnet7", tag=9)})).bridges["b"]
    assert [(number, row.tag) for number, row in after.ports.items() if row is not before.ports[number]] == [(7, 9)]


@given(st.text(st.sampled_from('{}"\\é€ a'), min_size=1), st.integers(1, 40))
def test_messages_may_be_cut_anywhere_and_names_may_hold_anything(name, size):
    data = reply("get_schema", ovsdb.schema()) + b"\n " + reply("monitor", tables(**{name: {"tag": 5}}))
    session = MonitorSession()
    *earlier, last = [session.receive(data[start : start + size]).bridges for start in range(0, len(data), size)]
    assert (any(earlier), last["b"].ports[1].name) == (False, name)


def test_only_the_columns_that_the_schema_has_are_asked_for():
    session = MonitorSession()
    older = ovsdb.schema(without=["Port.protected", "Manager.target"], extra=["Interface.statistics", "New.column"])
    request = json.loads(session.receive(reply("get_schema", older)).reply)
    asked = {f"{table}.{column}" for table, wanted in request["params"][2].items() for column in wanted["columns"]}
    assert "Port.tag" in asked
    assert not asked & {"Port.protected", "Interface.statistics", "New.column"}
    assert session.missing_columns == ["Port.protected", "Manager.target"]
    with pytest.raises(DatabaseError, match=r"no column Port\.tag"):
        MonitorSession().receive(reply("get_schema", ovsdb.schema(without=["Port.tag"])))


def test_an_echo_is_answered():
    answer = MonitorSession().receive(b'{"method": "echo", "params": [1], "id": "echo"}').reply
    assert json.loads(answer) == {"id": "echo", "result": [1], "error": None}


@pytest.mark.parametrize(
    ("data", "reason"),
    [
        (b"SSH-2.0-OpenSSH", "does not speak OVSDB"),
        (b"{nonsense}", "not valid"),
        (b'{"a": "\xff"}', "not valid"),
        (b'{"a": ' + b"[" * 100_000 + b"}", "not valid"),
        (b'{"id": 7, "result": {}}', "answers nothing"),
        (b'{"id": "monitor", "result": null, "error": {"error": "denied"}}', "refused monitor.*denied"),
        (reply("monitor", []), "not made of tables"),
        (reply("monitor", tables(a={"tag": "100"})), r"Port\.tag"),
        (reply("monitor", tables(a={"tag": True})), r"Port\.tag"),
        (reply("monitor", tables(a={"tag": 5000})), r"Port\.tag"),
        (reply("monitor", tables(a={"trunks": -1})), r"Port\.trunks"),
        (reply("monitor", {"Port": {"p": {"new": {"name": "a"}}}}), r"Port\.interfaces"),
        (reply("monitor", tables(a={"name": "HALF"})).replace(b"HALF", rb"\ud800"), r"Port\.name"),
        (reply("monitor", {"Bridge": ovsdb.bridge(1, ["absent"])}), "has not sent"),
        (reply("monitor", {"Bridge": ovsdb.bridge(1, [], datapath_id="x")}), "datapath_id"),
        (b'{"a": "' + b"x" * (3 << 20), "a row of more than 2 MiB"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_nonsense_is_named(data, reason):
    with pytest.raises(DatabaseError, match=reason):
        asking().receive(data)


_ATOMS = st.sampled_from([None, True, 0, -1, 70000, 1.5, "", "set", "map", "uuid", "p-a", "i-a"])
_VALUES = st.recursive(_ATOMS, lambda inner: st.lists(inner, max_size=3) | st.fixed_dictionaries({"new": inner}))
_COLUMNS = [(table, column) for table, has in ovsdb.schema()["tables"].items() for column in has["columns"]]


@given(st.sampled_from(sorted(_COLUMNS)), _VALUES)
def test_any_value_in_any_column_is_taken_or_named(place, value):
    table, column = place
    updates = tables(a={}) | {"Controller": {"c": {"new": {}}}, "Manager": {"m": {"new": {}}}}
    (change,) = updates[table].values()
    change["new"][column] = value
    try:
        assert list(asking().receive(reply("monitor", updates)).bridges) == ["b"]
    except DatabaseError as error:
        reason = str(error)
    else:
        return
    assert f"{table}.{column}" in reason or "has not sent" in reason


def test_messages_and_tables_have_limits(monkeypatch):
    monkeypatch.setattr(framing, "MAX_MESSAGE", 5000)
    monkeypatch.setattr(replica, "MAX_ROWS", 10)
    with pytest.raises(DatabaseError, match="a message of more than"):
        asking().receive(b'{"a": [' + b"{}," * 2000)
    session, _ = monitoring(tables(a={}))
    for _ in range(20):
        session.receive(update(tables(a={})))
    with pytest.raises(DatabaseError, match="more than 10 rows"):
        session.receive(update(tables(**{name: {} for name in "abcde"})))

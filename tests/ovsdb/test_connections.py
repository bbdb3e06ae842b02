"""The connections to databases, over real sockets, and what is remembered of their rows."""

import asyncio
import json
import socket
import tempfile
from contextlib import asynccontextmanager
from pathlib import Path
from time import monotonic
from types import SimpleNamespace

import pytest

from mcastd.config.ovsdb import Remote
from mcastd.daemon import bridges_format, databases, known_bridges
from mcastd.daemon.databases import Databases
from mcastd.daemon.known_bridges import KnownBridges
from mcastd.daemon.state import BridgesFile
from mcastd.lab import shapes
from mcastd.lab.processes import until
from mcastd.model.database import Bond, BridgeRow, PortRow, VlanMode
from mcastd.model.vlans import VlanSet
from tests.support import ovsdb
from tests.support.ovsdb import Server, reply, tables, update
from tests.support.world import World

FIXTURE = Path(__file__).resolve().parents[1] / "fixtures" / "bridges-1.json"
NAMELESS_BOND = ovsdb.port("a", "a", "b", name="") | ovsdb.port("b")
TAGGED = BridgeRow(9, "br0", {1: PortRow("a", vlan_mode=VlanMode.ACCESS, tag=100)})


@pytest.fixture
def directory():
    with tempfile.TemporaryDirectory() as name:  # pytest's own paths can be too long for a socket
        yield Path(name)


@pytest.fixture(autouse=True)
def quick_retries(monkeypatch):
    monkeypatch.setattr(databases, "_LONGEST_PAUSE", 0.01)
    monkeypatch.setattr(databases, "_FIRST_PAUSE", 0.01)


def start(directory, is_used=True):
    world = World(shapes.from_links((1, 2)))
    bridges = KnownBridges(BridgesFile(directory), is_used)
    bridges.attach(world.controller, lambda: None)
    return SimpleNamespace(world=world, bridges=bridges, databases=Databases(bridges), row=world.queries.bridge)


@asynccontextmanager
async def running(*jobs):
    tasks = [asyncio.create_task(job) for job in jobs]
    try:
        yield
    finally:
        for task in tasks:
            task.cancel()
        ended = await asyncio.gather(*tasks, return_exceptions=True)
    assert all(isinstance(end, asyncio.CancelledError) for end in ended), ended


@asynccontextmanager
async def calling(daemon, server, directory):
    listening = await asyncio.start_unix_server(server.serve, directory / "db.sock")
    async with listening, running(daemon.databases.keep_calling(Remote(directory / "db.sock"), None)):
        yield


def warnings(logs):
    return [line for line in logs if line["log_level"] == "warning"]


@pytest.mark.parametrize(
    ("request_name", "answer"),
    [
        ("get_schema", b"HTTP/1.1 400 Bad Request\r\n"),
        ("get_schema", b'{"id": "get_schema", "error": "unknown database"}'),
        ("get_schema", reply("get_schema", ovsdb.schema(without=["Port.tag"]))),
        ("monitor", reply("monitor", tables(9, a={"tag": "many"}))),
        ("monitor", reply("monitor", tables(9, a={"tag": 100})) + b"}"),
        ("monitor", b""),
        ("monitor", reply("monitor", tables(9, a={}, b={}) | {"Port": NAMELESS_BOND})),
    ],
    ids=[
        "another protocol",
        "refusal",
        "another schema",
        "bad row",
        "nonsense after the rows",
        "no answer",
        "nameless bond",
    ],
)
async def test_a_bad_database_costs_one_warning_and_changes_no_row(directory, logs, monkeypatch, request_name, answer):
    monkeypatch.setattr(databases, "_FIRST_ROWS_TIME", 0.3)
    await BridgesFile(directory).save([TAGGED])
    daemon = start(directory)
    server = Server(tables(9, a={"tag": 200}))
    good = server.answers[request_name]
    server.answers[request_name] = answer
    async with calling(daemon, server, directory):
        await until(lambda: len(server.writers) >= 4, "it has been called again and again")
        assert daemon.row(9).ports == TAGGED.ports
        assert len(warnings(logs)) == 1
        assert list(daemon.databases.log.faults(monotonic())) == [f"unix:{directory}/db.sock"]
        server.answers[request_name] = good
        await until(lambda: daemon.row(9).ports[1].tag == 200, "the mended database is read")
        assert daemon.databases.log.faults(monotonic()) == {}
    assert set(server.requests) <= {"get_schema", "monitor", "echo"}


async def test_the_controller_is_told_of_a_connection_until_it_has_failed_or_sent_its_rows(directory, monkeypatch):
    daemon = start(directory)
    told = []

    def on_progress(progress, now):
        told.append((progress.reading_since is not None, progress.has_failure, daemon.row(9) is not None))

    monkeypatch.setattr(daemon.world.controller, "on_database_progress", on_progress)
    server = Server(tables(9, a={"tag": 100}))
    rows = server.answers.pop("monitor")
    async with calling(daemon, server, directory):
        await until(lambda: "monitor" in server.requests, "it waits for the rows")
        assert told == [(True, False, False)]
        server.answers["monitor"] = rows
        server.writers[0].close()
        await until(lambda: len(told) == 4, "the second call has brought them")
    assert told[1:] == [(False, True, False), (True, True, False), (False, False, True)]


async def test_rows_follow_the_database_and_stay_when_it_falls_silent(directory, logs, monkeypatch):
    monkeypatch.setattr(databases, "_SILENCE", 0.2)
    daemon = start(directory)
    server = Server(tables(9, a={"tag": 100}))
    server.answers["get_schema"] = reply("get_schema", ovsdb.schema(without=["Interface.mtu"]))
    async with calling(daemon, server, directory):
        await until(lambda: server.requests.count("echo") >= 2, "it is probed, and answers")
        server.writers[-1].write(update({"Port": ovsdb.port("a", tag=200)}))
        await until(lambda: daemon.row(9).ports[1].tag == 200, "the change has come")
        assert [line["columns"] for line in warnings(logs)] == [["Interface.mtu"]]
        server.answers.clear()
        await until(lambda: not daemon.row(9).is_current, "the connection is given up")
    assert (daemon.row(9).ports[1].tag, warnings(logs)[-1]["reason"]) == (200, "no answer")


async def test_callers_and_their_bytes_have_limits(directory, logs, monkeypatch):
    monkeypatch.setattr(databases, "MAX_CALLERS", 2)
    monkeypatch.setattr(databases, "MAX_TOTAL_SIZE", 10_000)
    daemon = start(directory)
    with socket.create_server(("127.0.0.1", 0)) as listener:
        async with running(daemon.databases.keep_answering(listener, None)):
            good, greedy, third = [await asyncio.open_connection(*listener.getsockname()) for _ in range(3)]
            async with asyncio.timeout(4):  # less than the silence after which any caller is dropped
                assert await third[0].read() == b""
                good[1].write(reply("get_schema", ovsdb.schema()) + reply("monitor", tables(9, a={})))
                greedy[1].write(b'{"a": "' + b"x" * 20_000)
                await greedy[0].read()
            await until(lambda: daemon.row(9), "the good caller's rows have come")
            assert daemon.row(9).is_current
    for _, writer in (good, greedy, third):
        writer.close()
    assert [line["reason"] for line in warnings(logs)] == ["2 other databases are connected"]


def test_the_earliest_of_two_bridges_with_one_id_counts(directory):
    daemon = start(directory)
    other = TAGGED._replace(name="br1", ports={})
    daemon.bridges.on_rows("first", {"a": TAGGED})
    daemon.bridges.on_rows("the same database", {"a": TAGGED})
    assert daemon.bridges.faults() == []
    daemon.bridges.on_rows("second", {"b": other})
    daemon.bridges.on_closed("first")
    assert daemon.row(9) == TAGGED
    assert daemon.bridges.faults() == ["the bridges br0 and br1 have the same datapath ID, 0x9"]
    daemon.bridges.on_closed("the same database")
    assert (daemon.row(9), daemon.bridges.faults()) == (other, [])


def test_a_bridge_keeps_its_ports_while_it_has_no_id_and_loses_them_when_it_is_deleted(directory):
    daemon = start(directory)
    daemon.bridges.on_rows("database", {"a": TAGGED})
    daemon.bridges.on_rows("database", {"a": None})  # as after a restart of ovsdb-server
    assert daemon.row(9).ports == TAGGED.ports
    daemon.bridges.on_rows("database", {"a": TAGGED._replace(switch=8)})
    daemon.bridges.on_rows("database", {"a": TAGGED})
    assert (daemon.row(8).ports, daemon.row(9).ports) == ({}, TAGGED.ports)
    daemon.bridges.on_rows("database", {})
    assert daemon.row(9).ports == {}


async def test_rows_that_nothing_uses_do_not_pile_up(directory, monkeypatch):
    monkeypatch.setattr(known_bridges, "MAX_BRIDGES", 5)
    daemon = start(directory)
    world = daemon.world

    def kept_after_a_sweep(now):
        daemon.bridges.sweep(now)
        return sorted(bridge.switch for bridge in world.queries.bridges())

    def offer(connection, *switches):
        daemon.bridges.on_rows(connection, {str(n): TAGGED._replace(switch=n) for n in switches})

    async with running(daemon.bridges.keep_saving()):
        offer("lost", 1, 2, 3)
        offer("connected", 4, 5, 6)
        assert daemon.bridges.faults() == ["the databases have more than 5 bridges"]
        daemon.bridges.on_closed("lost")
        offer("connected", 4)
        assert kept_after_a_sweep(0) == [1, 2, 3, 4]
        world.disconnect(2)
        world.controller.forget_switch(2)
        world.run(1)
        assert kept_after_a_sweep(1) == [1, 3, 4]
        assert kept_after_a_sweep(1000) == [1, 4]
        await asyncio.sleep(0)
    assert [bridge.switch for bridge in BridgesFile(directory).load()] == [1, 4]


async def test_rows_are_stored_without_a_stop_and_only_while_a_database_is_used(directory):
    daemon = start(directory)
    async with running(daemon.bridges.keep_saving()):
        daemon.bridges.on_rows("database", {"a": TAGGED})
        await until((directory / "bridges.json").exists, "the rows are stored")
    assert start(directory).row(9) == TAGGED._replace(is_current=False)
    assert start(directory, is_used=False).row(9) is None
    assert start(directory).row(9) is None


async def test_a_disk_that_refuses_costs_one_warning(directory, logs, monkeypatch):
    monkeypatch.setattr(known_bridges, "_RETRY_INTERVAL", 0.01)
    daemon = start(directory)
    (directory / "bridges.json").mkdir()
    async with running(daemon.bridges.keep_saving()):
        for tag in range(1, 6):
            daemon.bridges.on_rows("database", {"a": TAGGED._replace(ports={1: PortRow("a", tag=tag)})})
            await asyncio.sleep(0.02)
        await until(lambda: warnings(logs), "the write has failed")
        (directory / "bridges.json").rmdir()
        await until((directory / "bridges.json").exists, "it is tried again")
    assert [line["event"] for line in warnings(logs)] == ["the databases' rows are not stored"]
    assert start(directory).row(9).ports[1].tag == 5


def test_format_1_is_read_and_written():
    (bridge,) = bridges_format.decode(FIXTURE.read_bytes())
    assert bridge.ports == {
        1: PortRow("eth1", trunks=VlanSet([None, 10, 20, 21, 22]), bond=Bond("bond0", True), mtu=9000),
        2: PortRow("dead", trunks=VlanSet(), type="internal", is_protected=True),
        3: PortRow(
            "vnet7",
            bytes.fromhex("fe5400000001"),
            vlan_mode=VlanMode.ACCESS,
            tag=100,
            external_ids=frozenset({("vm-id", "Zürich")}),
        ),
    }
    assert bridges_format.encode([bridges_format.encode_bridge(bridge)]) == FIXTURE.read_bytes()


@pytest.mark.parametrize(
    ("old", "new", "reason"),
    [
        ("]}]}", "", "not valid JSON"),
        ('"format": 1', '"format": 2', "a newer mcastd"),
        ('"tag": 100', '"tag": 4095', "bridges[0].ports[2].tag"),
        ('"tag": 100, ', "", "bridges[0].ports[2].tag"),
        ('"number": 2', '"number": 1', "the same number"),
    ],
)
def test_a_damaged_file_costs_one_warning_and_is_kept(directory, logs, old, new, reason):
    damaged = FIXTURE.read_text().replace(old, new)
    (directory / "bridges.json").write_text(damaged)
    assert start(directory).row(1) is None
    (warning,) = warnings(logs)
    assert reason in warning["reason"], json.dumps(warning)
    assert Path(warning["kept_as"]).read_text() == damaged


async def test_a_caller_that_only_tries_the_port_is_no_fault_but_one_that_talks_nonsense_is(directory, logs):
    daemon = start(directory)
    with socket.create_server(("127.0.0.1", 0)) as listener:
        async with running(daemon.databases.keep_answering(listener, None)):
            for words in (b"", b"nonsense"):
                reader, writer = await asyncio.open_connection(*listener.getsockname())
                writer.write(words)
                writer.write_eof()
                await reader.read()
                writer.close()
                assert len(warnings(logs)) == bool(words)

"""The inventory's file, and when it is written. Every later release must open the sample in tests/fixtures."""

import asyncio
import errno
import json
import os
from contextlib import asynccontextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path
from types import SimpleNamespace

import pytest

from mcastd.daemon import inventory_format, inventory_saver
from mcastd.daemon.inventory_saver import InventorySaver
from mcastd.daemon.state import InventoryFile
from mcastd.fabric.inventory import Inventory, KnownLink, KnownSwitch, KnownViewer
from mcastd.lab.processes import until
from mcastd.model.addresses import parse_address
from mcastd.model.streams import Stream
from mcastd.model.topology import Link

FORMAT_1 = (Path(__file__).parents[1] / "fixtures" / "inventory-1.json").read_bytes()
EPOCH = datetime(2026, 3, 1, 9, 29, tzinfo=UTC).timestamp()
LAST = 2**64 - 1
VIEWERS = (
    KnownViewer(3, "eth3", Stream(None, parse_address("10.0.0.1"), parse_address("239.1.1.1"))),
    KnownViewer(0xFFFFFFFE, "br0", Stream(100, parse_address("fd00::1"), parse_address("ff3e::1"))),
)
SAMPLE = Inventory(
    (KnownSwitch(1, "s1", None), KnownSwitch(LAST, "café", 60.5, VIEWERS)),
    (KnownLink(Link(1, 1, LAST, 2), ("eth1", "eth2"), 59.0), KnownLink(Link(1, 5, LAST, 6), ("eth5", "eth6"), None)),
)


def test_format_1_opens_whole_and_is_what_is_written():
    assert inventory_format.decode(FORMAT_1, EPOCH) == SAMPLE
    assert inventory_format.encode(SAMPLE, EPOCH) == FORMAT_1
    assert inventory_format.decode(inventory_format.encode(Inventory())) == Inventory()


def test_times_keep_their_age_on_a_machine_that_booted_later():
    assert inventory_format.decode(FORMAT_1, EPOCH + 3600).switches[1].missing_since == 60.5 - 3600


def test_a_link_may_be_written_from_either_end():
    document = json.loads(FORMAT_1)
    for row in document["links"]:
        row["a"], row["b"] = row["b"], row["a"]
    assert inventory_format.decode(json.dumps(document).encode(), EPOCH) == SAMPLE


@pytest.mark.parametrize(
    ("data", "reason"),
    [
        (b"", "not valid JSON"),
        (FORMAT_1[:90], "not valid JSON"),
        (b"[" * 100_000, "not valid JSON"),
        (b"[]", "names no format"),
        (FORMAT_1 + b" " * (1 << 20), "larger than 1 MiB"),
        (FORMAT_1.replace(b'"format": 1', b'"format": 2'), "a newer mcastd wrote it, in format 2"),
        (FORMAT_1.replace(b"239.1.1.1", b"10.1.1.1"), "switches[1].viewers[0]"),
        (FORMAT_1.replace(b"fd00::1", b"10.0.0.1"), "the same IP version"),
        (FORMAT_1.replace(b".500+00:00", b""), "switches[1].missing_since: expected null, or a time with its zone"),
        (FORMAT_1.replace(b'"0xffffffffffffffff", "port": 2', b'"0x1", "port": 1'), "two different ports"),
    ],
    ids=range(10),
)
def test_a_file_that_cannot_be_read_is_kept_aside_untouched(tmp_path, logs, monkeypatch, data, reason):
    monkeypatch.setattr(inventory_format, "MAX_BYTES", 1 << 20)
    (tmp_path / "inventory.json").write_bytes(data)
    assert InventoryFile(tmp_path).load() == Inventory()
    (line,) = logs
    assert reason in line["reason"]
    assert Path(line["kept_as"]).read_bytes() == data
    assert list(tmp_path.iterdir()) == [Path(line["kept_as"])]


def failing(number):
    def fail(*arguments):
        raise OSError(number, os.strerror(number))

    return fail


def test_a_damaged_file_on_a_read_only_disk_costs_a_warning(tmp_path, logs, monkeypatch):
    (tmp_path / "inventory.json").write_text("{")
    monkeypatch.setattr(Path, "rename", failing(errno.EROFS))
    assert InventoryFile(tmp_path).load() == Inventory()
    (line,) = logs
    assert "Read-only file system" in line["reason"]


class Fabric(SimpleNamespace):
    """Stands in for a controller's queries."""

    is_standby = False
    is_recovering = False
    inventory_version = 0
    value = Inventory()

    def inventory(self):
        return self.value

    def add_switch(self):
        self.inventory_version += 1
        self.value = Inventory((*self.value.switches, KnownSwitch(self.inventory_version, "", None)))


@asynccontextmanager
async def saving(fabric, write):
    saver = InventorySaver(lambda: fabric, write, Inventory())
    task = asyncio.create_task(saver.run())
    await asyncio.sleep(0)
    yield saver
    task.cancel()
    with suppress(asyncio.CancelledError):
        await task


async def test_it_is_saved_soon_after_a_change_and_at_the_stop(tmp_path):
    fabric = Fabric()
    file = InventoryFile(tmp_path)
    async with saving(fabric, file.save):
        fabric.add_switch()
        await until((tmp_path / "inventory.json").exists, "it is saved")
        fabric.add_switch()
    assert file.load() == fabric.value


async def test_a_standby_saves_nothing(tmp_path):
    fabric = Fabric(is_standby=True)
    async with saving(fabric, InventoryFile(tmp_path).save):
        fabric.add_switch()
    assert list(tmp_path.iterdir()) == []


async def test_a_write_that_is_under_way_at_the_stop_does_not_overtake_the_last():
    fabric = Fabric()
    begun = asyncio.Event()
    written = []

    async def write(inventory):
        if not begun.is_set():
            begun.set()
            await asyncio.sleep(0.1)
        written.append(len(inventory.switches))

    async with saving(fabric, write):
        fabric.add_switch()
        await begun.wait()
        fabric.add_switch()
    assert written == [1, 2]


async def test_a_full_disk_costs_one_warning_and_the_write_is_tried_again(tmp_path, logs, monkeypatch):
    monkeypatch.setattr(inventory_saver, "_RETRY_INTERVAL", 0.1)
    fabric = Fabric()
    file = InventoryFile(tmp_path)
    async with saving(fabric, file.save) as saver:
        with monkeypatch.context() as full:
            full.setattr(os, "fsync", failing(errno.ENOSPC))
            for _ in range(3):
                fabric.add_switch()
                assert "No space left" in await saver.save()
        await until(lambda: len(logs) == 2, "it is tried again")
        assert file.load() == fabric.value
    assert [line["event"] for line in logs] == ["the inventory is not stored", "the inventory is stored again"]

"""The stored state, and its file. Every later release must open the samples in tests/fixtures."""

import errno
import os
from ipaddress import ip_network
from pathlib import Path

import pytest

from mcastd.controller import stored
from mcastd.controller.stored import Drain, Join, Stored
from mcastd.daemon.state import StateFile, StoreError
from mcastd.model.addresses import parse_address
from mcastd.model.channels import Feed
from mcastd.model.policy import StaticJoin

FORMAT_1 = (Path(__file__).parents[1] / "fixtures" / "state-1.json").read_bytes()
SAMPLE = Stored(
    frozenset(
        [
            Join(1, "s1-h1", StaticJoin(ip_network("239.1.1.1"), None, None)),
            Join(2**64 - 1, "café", StaticJoin(ip_network("ff3e::/120"), parse_address("fd00::1"), 100)),
        ]
    ),
    frozenset([Drain(2, "s2-s3"), Drain(4, None)]),
)


def test_format_1_opens_whole_and_is_what_is_written():
    assert (stored.decode(FORMAT_1), stored.encode(SAMPLE)) == (SAMPLE, FORMAT_1)
    assert stored.decode(stored.encode(Stored())) == Stored()


def test_format_2_opens_whole_and_is_what_is_written():
    data = (Path(__file__).parents[1] / "fixtures" / "state-2.json").read_bytes()
    state = stored.decode(data)
    camera, pair = state.channels
    assert (state.joins, state.drains, stored.encode(state)) == (SAMPLE.joins, SAMPLE.drains, data)
    assert (camera.name, camera.profile, camera.on_air) == (
        "Caméra 1",
        {"bandwidth": 2_200_000_000, "priority": 3},
        False,
    )
    assert camera.standby == Feed(
        parse_address("239.1.1.1"), parse_address("10.0.0.2"), 10, None, None, (("s4", "h4"),)
    )
    assert [leg.source for leg in pair.legs] == [parse_address("fd00::1"), parse_address("fd00::2")]


@pytest.mark.parametrize(
    ("data", "reason"),
    [
        (b"", "not valid JSON"),
        (FORMAT_1[:90], "not valid JSON"),
        (b"\xff\xfe\xfd", "not valid JSON"),
        (b"[" * 100_000, "not valid JSON"),
        (b"[]", "names no format"),
        (FORMAT_1.replace(b'"format": 1', b'"format": 3'), "a newer mcastd wrote it, in format 3"),
        (FORMAT_1.replace(b"239.1.1.1", b"10.1.1.1"), "joins[0].group"),
        (FORMAT_1.replace(b'"drains"', b'"drians"'), "drains: this key is required"),
    ],
    ids=range(8),
)
def test_a_file_that_cannot_be_read_is_kept_aside_untouched(tmp_path, logs, data, reason):
    (tmp_path / "state.json").write_bytes(data)
    assert StateFile(tmp_path).load() == Stored()
    (line,) = logs
    assert (reason in line["reason"], Path(line["kept_as"]).read_bytes()) == (True, data)
    assert list(tmp_path.iterdir()) == [Path(line["kept_as"])]


async def test_a_full_disk_leaves_the_old_file(tmp_path, monkeypatch):
    def fail(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    file = StateFile(tmp_path)
    await file.save(SAMPLE)
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(StoreError, match="No space left"):
        await file.save(Stored())
    assert ([path.name for path in tmp_path.iterdir()], file.load()) == (["state.json"], SAMPLE)

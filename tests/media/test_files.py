import os
from pathlib import Path

import pytest

from mcastd.media.files import read_media
from mcastd.media.imported import MediaError
from mcastd.media.m3u import MAX_PLAYLIST_SIZE
from mcastd.model.channels import MAX_CHANNELS

SDP = "v=0\ns=-\nc=IN IP4 239.1.0.1\nm=video 5004 RTP/AVP 33\nb=AS:6000\n"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(*names, text=SDP):
    for name in names:
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_text(text, encoding="utf-8-sig")


def names(*paths):
    return [channel.name for channel in read_media(paths).channels]


def test_a_folder_gives_its_media_files_in_order():
    write("d/b.SDP", "d/a.sdp", "d/._a.sdp", "d/.hidden.sdp", "d/a.sdp.bak", "d/below/c.sdp")
    write("d/c.M3U8", text="#EXTINF:-1,TV\nrtp://239.1.0.1:1")
    assert names("d") == ["a", "b", "TV"]
    assert read_media(["d"]).notes == ()


def test_a_pattern_gives_files_and_the_files_in_folders():
    write("cam2.sdp", "cam1.txt", "cams/3.sdp", "other.sdp")
    assert names("cam*") == ["cam1", "cam2", "3"]


def test_a_name_with_brackets_is_that_file():
    write("cam[1].sdp", "cam1.sdp")
    assert names("cam[1].sdp") == ["cam[1]"]


def test_a_file_is_read_once():
    write("d/a.sdp")
    os.symlink("d/a.sdp", "link.sdp")
    assert names("d/a.sdp", "d", "./d/*.sdp", "link.sdp") == ["a"]


def test_a_file_name_that_is_not_utf_8_still_gives_text():
    write(os.fsdecode(b"cam\xe9.sdp"))
    assert names(".") == ["cam\ufffd"]


def test_finding_nothing_is_a_note():
    os.mkdir("d")
    notes = ("d: no SDP file or playlist is there", "*.sdp: no SDP file or playlist is there")
    assert read_media(["d", "*.sdp"]) == ((), notes)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda path: path.write_bytes(b""), "the file is empty"),
        (lambda path: path.write_text("hello"), "neither an SDP file nor a playlist"),
        (lambda path: path.write_bytes(b"#EXTM3U\n#EXTINF:-1,T\xe9l\xe9"), "line 2 is not valid UTF-8"),
        (lambda path: path.write_bytes(b"#" * (MAX_PLAYLIST_SIZE + 1)), "larger than the limit of 8 MiB"),
        (lambda path: path.symlink_to("gone"), "cannot be read: No such file"),
        (os.mkfifo, "the file is empty"),
    ],
    ids=["empty", "other text", "Latin-1", "large", "missing", "FIFO"],
)
def test_an_unusable_file_is_an_error_only_if_it_is_named(make, cause):
    write("d/good.sdp")
    make(Path("d/bad.m3u"))
    for path in ("d", "d/*"):
        channels, [note] = read_media([path])
        assert [channel.name for channel in channels] == ["good"]
        assert note.startswith("d/bad.m3u: ")
    with pytest.raises(MediaError, match=f"^d/bad.m3u: {cause}"):
        read_media(["d", "d/bad.m3u"])


def test_the_limit_of_channels_is_for_all_files_together():
    write("a.m3u", "b.m3u", text="".join(f"rtp://239.1.{n >> 8}.{n & 255}:1\n" for n in range(MAX_CHANNELS // 2 + 1)))
    with pytest.raises(MediaError, match="limit of 16,384 channels in all"):
        read_media(["."])


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be"])
def test_utf_16_with_a_bom_is_read_as_the_config_is(encoding):
    write("a.sdp")
    clean = read_media(["."])
    Path("a.sdp").write_text("\ufeff" + SDP, encoding=encoding)
    assert (read_media(["."]), len(clean.channels)) == (clean, 1)

import pytest

from mcastd.media.imported import MediaError
from mcastd.media.m3u import MAX_PLAYLIST_LINES, MAX_PLAYLIST_SIZE, read_playlist
from mcastd.model.channels import MAX_CHANNELS, MAX_NAME_LENGTH

PLAYLIST = """#EXTM3U url-tvg="http://guide.example/tv.xml"
#EXTINF:-1 tvg-name="One" group-title="News, sport",Первый, HD
#EXTGRP:News
#EXTVLCOPT:network-caching=1000
rtp://@239.1.0.1:5004
# #EXTINF:-1,Gone
# rtp://@239.1.0.2:5004
#EXTINF:-1,Web
https://tv.example/me/secret/3.m3u8
udp://10.0.0.1@232.1.0.4:1234
"""


def streams(imported):
    return [(channel.name, str(channel.legs[0])) for channel in imported.channels]


@pytest.mark.parametrize(
    "text",
    [
        PLAYLIST,
        "\ufeff" + PLAYLIST.replace("\n", "\r\n"),
        PLAYLIST.replace("\n", " \r  "),
        PLAYLIST.replace("#EXTINF", "#extinf").replace("rtp:", "RTP:"),
    ],
    ids=["clean", "Windows", "CR and spaces", "letter case"],
)
def test_a_playlist_gives_its_multicast_entries(text):
    imported = read_playlist(text, "tv.m3u")
    assert streams(imported) == [("Первый, HD", "239.1.0.1"), ("10.0.0.1 > 232.1.0.4", "10.0.0.1 > 232.1.0.4")]
    assert [(channel.place, channel.on_air) for channel in imported.channels] == [
        ("tv.m3u:5", False),
        ("tv.m3u:10", False),
    ]
    assert imported.notes == ('tv.m3u:9: "Web" is skipped: its URL is not that of a multicast stream',)


@pytest.mark.parametrize(
    ("extinf", "name"),
    [
        ('-1,tvg-id="1" group-title="a,b",One', "One"),
        ("-1 group-title='a,b',Rock 'n' roll, live", "Rock 'n' roll, live"),
        ('-1 tvg-name="One",', "One"),
        ('-1 tvg-name="One,Two', "Two"),
        ('0,The "Best", really', 'The "Best", really'),
        ('-1 tvg-id="1"\n  group-title="a",One\n  HD', "One HD"),
        ("-1,One\u2028Two", "One Two"),
        ("-1", "239.1.0.1"),
    ],
)
def test_the_name_is_the_title(extinf, name):
    assert streams(read_playlist(f"#EXTINF:{extinf}\nrtp://239.1.0.1:5004", "p")) == [(name, "239.1.0.1")]


def test_a_name_does_not_pass_to_the_next_entry():
    imported = read_playlist("#EXTINF:-1,Off\n#rtp://239.1.0.1:1\n#EXTINF:-1,On\nrtp://239.1.0.2:1", "p")
    assert streams(imported) == [("On", "239.1.0.2")]
    assert imported.notes[0].startswith('p:1: "Off" is skipped')


def test_a_pipe_gives_the_input_of_its_command():
    text = "#EXTINF:-1,One\npipe://ffmpeg -loglevel fatal -i rtp://@239.1.0.1:5004 -c copy -f mpegts pipe:1"
    assert streams(read_playlist(text, "p")) == [("One", "239.1.0.1")]


def playlist_of(*entries):
    return "".join(f"#EXTINF:-1,{name}\nrtp://239.1.0.{host}:5004\n" for name, host in entries)


def test_clashes_are_settled_with_notes_that_name_both():
    imported = read_playlist(playlist_of(("A", 1), ("B", 1), ("A", 2), ("A (2)", 3), ("A", 1)), "p")
    assert streams(imported) == [("A", "239.1.0.1"), ("A (3)", "239.1.0.2"), ("A (2)", "239.1.0.3")]
    assert imported.notes == (
        '"B" (p:4) is left out, since "A" (p:2) is also on 239.1.0.1',
        '"A" (p:6) on 239.1.0.2 has the same name as "A" (p:2) on 239.1.0.1, so it is named "A (3)"',
        '"A" (p:10) is left out, since "A" (p:2) is also on 239.1.0.1',
    )


def test_a_numbered_name_is_not_too_long():
    first, second = read_playlist(playlist_of(("x" * 300, 1), ("x" * 300, 2)), "p").channels
    assert len(second.name) <= len(first.name) == MAX_NAME_LENGTH
    assert second.name.endswith("x (2)")


def test_many_skipped_entries_are_counted():
    notes = read_playlist("http://tv.example/1\n" * 500, "p").notes
    assert (len(notes), notes[-1]) == (101, "p: 500 entries in all are skipped as not multicast")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('<html><a href="http://tv.example">', "not a playlist"),
        ("#" * (MAX_PLAYLIST_SIZE + 1), "limit of 8 MiB"),
        ("\n" * (MAX_PLAYLIST_LINES + 1), "limit of 200,000 lines"),
        ("rtp://239.1.0.1:1\n" * (MAX_CHANNELS + 1), "limit of 16,384 channels"),
    ],
    ids=["HTML", "size", "lines", "channels"],
)
def test_a_refusal_names_the_file_and_the_cause(text, cause):
    with pytest.raises(MediaError, match=f"^tv.m3u: .*{cause}"):
        read_playlist(text, "tv.m3u")


def test_an_address_with_no_scheme_is_an_entry_and_never_part_of_a_title():
    text = (
        "#EXTINF:-1,One\r\n239.77.9.4:1234\r#EXTINF:-1,Two\n10.0.0.9:80\n#EXTINF:-1,Three\n239.1.1.1 news\n239.77.9.5"
    )
    imported = read_playlist(text, "tv.m3u")
    assert streams(imported) == [("One", "239.77.9.4"), ("Three 239.1.1.1 news", "239.77.9.5")]
    assert imported.notes == ('tv.m3u:4: "Two" is skipped: its URL is not that of a multicast stream',)
    assert streams(read_playlist("10.0.0.1@232.1.1.1:5004\n", "tv.m3u")) == [("10.0.0.1 > 232.1.1.1",) * 2]

import pytest
from hypothesis import given
from hypothesis import strategies as st

from mcastd.config.channel_tables import ChannelSection, as_table
from mcastd.media.imported import MediaError
from mcastd.media.sdp import MAX_MEDIA_SECTIONS, MAX_SDP_SIZE, read_sdp

HEAD = "v=0\no=- 1 1 IN IP4 10.0.0.1\ns=Studio\nt=0 0\n"
STEREO = "a=rtpmap:96 L24/48000/2\na=ptime:1\n"
STEREO_RATE = 2_736_000
HD = "sampling=YCbCr-4:2:2; width=1920; height=1080; depth=10; exactframerate=50"


def audio(group, *lines, port=5004):
    return f"m=audio {port} RTP/AVP 96\nc=IN IP4 {group}/32\n{STEREO}" + "".join(f"{line}\n" for line in lines)


def read(text):
    """Return each channel's name, legs and bandwidth, and the notes as one text."""
    channels, notes = read_sdp(text, "a.sdp", "stem")
    return [(c.name, *map(str, c.legs), c.profile.get("bandwidth")) for c in channels], "\n".join(notes)


PAIR = (
    f"{HEAD}a=group:DUP red blue\n"
    + audio("239.2.0.1", "a=source-filter: incl IN IP4 239.2.0.1 10.2.0.1", "a=mid:blue")
    + audio("239.1.0.1", "a=source-filter: incl IN IP4 239.1.0.1 10.1.0.1", "a=mid:red")
)


@pytest.mark.parametrize(
    "text",
    [
        PAIR,
        "\ufeff" + PAIR.replace("\n", "\r\n") + "\0",
        PAIR.replace("\n", " \r\r\t"),
        PAIR.upper().replace("STUDIO", "Studio"),
        PAIR.replace(" 10.", "\n  10.").replace("L24/", "L24/\n "),
        "SDP:\n" + PAIR.replace("\nt=", "\n# a comment\nt="),
        PAIR.removeprefix("v=0\n"),
    ],
    ids=["clean", "Windows", "CR and spaces", "capitals", "folded", "other text", "no version"],
)
def test_a_dup_group_gives_two_legs_in_its_order(text):
    assert read(text) == ([("Studio", "10.1.0.1 > 239.1.0.1", "10.2.0.1 > 239.2.0.1", STEREO_RATE)], "")


def test_an_ssrc_group_gives_a_leg_for_each_source():
    text = HEAD + audio("232.1.0.1", "a=source-filter:incl IN IP4 * 10.1.0.1 10.2.0.1", "a=ssrc-group:DUP 1 2")
    assert read(text) == ([("Studio", "10.1.0.1 > 232.1.0.1", "10.2.0.1 > 232.1.0.1", STEREO_RATE)], "")


@pytest.mark.parametrize(
    "body",
    [
        audio("239.1.0.1", "a=ssrc-group:DUP 1 2"),
        "a=group:DUP a b\n" + audio("239.1.0.1", "a=mid:a") + audio("239.1.0.1", "a=mid:b", port=5006),
    ],
    ids=["ssrc-group", "group"],
)
def test_two_copies_on_one_stream_take_twice_the_rate(body):
    channels, notes = read(HEAD + body)
    assert channels == [("Studio", "239.1.0.1", 2 * STEREO_RATE)]
    assert "one leg of twice the rate" in notes


@pytest.mark.parametrize(
    ("second", "note"),
    [
        (audio("239.2.0.1", "a=mid:b", port=0), "a.sdp:11: the media section is skipped: its port is 0"),
        (audio("10.0.0.9", "a=mid:b"), '"10.0.0.9" is not a multicast address'),
        ("m=audio 5004 RTP/AVP 96\na=mid:b", "no c= line gives its address"),
        ("", 'a=group:DUP names "b"'),
    ],
)
def test_a_pair_with_one_unusable_half_has_one_leg(second, note):
    channels, notes = read(f"{HEAD}a=group:DUP a b\n{audio('239.1.0.1', 'a=mid:a')}{second}")
    assert channels == [("Studio", "239.1.0.1", STEREO_RATE)]
    assert note in notes


def test_a_third_copy_is_left_out():
    sections = "".join(audio(f"239.{n}.0.1", f"a=mid:{n}") for n in (1, 2, 3))
    channels, notes = read(f"{HEAD}a=group:DUP 1 2 3\n{sections}")
    assert channels == [("Studio", "239.1.0.1", "239.2.0.1", STEREO_RATE)]
    assert "the copy on 239.3.0.1 is left out" in notes


def test_each_other_media_section_is_a_channel():
    video = "m=video 5004 RTP/AVP 33\nc=IN IP4 239.1.0.1\nb=AS:6000\n"
    assert read(HEAD + video + audio("239.1.0.2") + audio("239.1.0.3", "i=Commentary"))[0] == [
        ("Studio video", "239.1.0.1", 6_000_000),
        ("Studio audio", "239.1.0.2", STEREO_RATE),
        ("Studio Commentary", "239.1.0.3", STEREO_RATE),
    ]


@pytest.mark.parametrize(("stated", "rate"), [("b=AS:6000\n", 6_000_000 + STEREO_RATE), ("", None)])
def test_sections_on_one_stream_are_one_channel(stated, rate):
    text = f"{HEAD}c=IN IP4 239.1.0.1\nm=video 5004 RTP/AVP 33\n{stated}m=audio 5006 RTP/AVP 96\n{STEREO}"
    assert read(text)[0] == [("Studio", "239.1.0.1", rate)]


def test_files_that_were_joined_give_all_their_channels():
    text = HEAD + audio("239.1.0.1") + "\ufeff" + HEAD.replace("Studio", "演播室") + audio("239.1.0.2")
    assert read(text) == ([("Studio", "239.1.0.1", STEREO_RATE), ("演播室", "239.1.0.2", STEREO_RATE)], "")


@pytest.mark.parametrize("line", ["s=-\n", "s= \n", ""])
def test_a_session_without_a_name_takes_the_fallback(line):
    assert read(f"v=0\n{line}{audio('239.1.0.1')}")[0] == [("stem", "239.1.0.1", STEREO_RATE)]


@pytest.mark.parametrize(
    ("of_session", "of_media", "stream", "note"),
    [
        ("incl IN IP4 * 10.0.0.1", None, "10.0.0.1 > 232.1.0.1", ""),
        ("incl IN * * 10.0.0.1", "incl IN IP4 232.1.0.1/32 10.0.0.2", "10.0.0.2 > 232.1.0.1", ""),
        ("incl IN IP4 232.9.9.9 10.0.0.1", None, "232.1.0.1", ""),
        ("incl IN IP6 * 2001:db8::1", None, "232.1.0.1", ""),
        (None, "incl IN IP4 * 0.0.0.0", "232.1.0.1", ""),
        (None, "incl IN IP4 232.9.9.9 10.0.0.1", "232.1.0.1", "no a=source-filter is for 232.1.0.1"),
        (None, "excl IN IP4 * 10.0.0.1", "232.1.0.1", "can't exclude sources"),
        (None, "incl IN IP4 * 10.0.0.1 10.0.0.2", "232.1.0.1", "lists 2 sources"),
        (None, "incl IN IP4 * camera.example", "232.1.0.1", '"camera.example" is no sender'),
    ],
)
def test_the_source_comes_from_the_filter_that_applies(of_session, of_media, stream, note):
    session_line, media_line = (f"a=source-filter: {value}\n" if value else "" for value in (of_session, of_media))
    channels, notes = read(HEAD + session_line + audio("232.1.0.1") + media_line)
    assert channels == [("Studio", stream, STEREO_RATE)]
    assert note in notes
    assert bool(note) == bool(notes)


def test_ipv6_has_longer_headers():
    text = f"{HEAD}c=IN IP6 FF35::1\na=source-filter: incl IN IP6 ff35::1 2001:DB8::1\nm=audio 1 RTP/AVP 96\n{STEREO}"
    assert read(text) == ([("Studio", "2001:db8::1 > ff35::1", STEREO_RATE + 20 * 8 * 1000)], "")


def test_a_range_of_groups_gives_its_first():
    channels, notes = read(HEAD + audio("239.1.0.1").replace("/32", "/32/3"))
    assert channels == [("Studio", "239.1.0.1", STEREO_RATE)]
    assert "several groups" in notes


def rate(kind, lines, of_session=""):
    [(_, _, bits)], notes = read(f"{HEAD}{of_session}m={kind} 5004 RTP/AVP 96\nc=IN IP4 239.1.0.1\n{lines}")
    return bits, notes


@pytest.mark.parametrize(
    ("fmtp", "megabits"),
    [
        (HD, 2181),
        (HD.replace("=50", "=25; interlace"), 1090),
        (HD.replace("=50", "=60000/1001"), 2614),
        (HD.replace("1920", "3840").replace("1080", "2160"), 8723),
        (HD + "; PM=2110BPM", 2176),
        (HD.replace("4:2:2", "4:2:0").replace("depth=10", "depth=8"), 1308),
        (HD.replace("YCbCr-4:2:2", "RGB").replace("depth=10", "depth=12"), 3925),
        (HD.replace("YCbCr-4:2:2", "ICtCp-4:4:4").replace("depth=10", "depth=16f"), 5234),
        (HD.replace("YCbCr-4:2:2", "KEY"), 1090),
        (HD.replace("; exactframerate=", "\na=framerate:"), 2181),
    ],
)
def test_the_rate_of_video(fmtp, megabits):
    bits, notes = rate("video", f"a=rtpmap:96 raw/90000\na=fmtp:96 {fmtp}")
    assert (round(bits / 1e6), notes) == (megabits, "")


@pytest.mark.parametrize(
    ("lines", "bits"),
    [
        ("L24/48000/64\na=ptime:0.12", 77_184_000),
        ("L24/48000/64\na=ptime:1\na=framecount:6", 77_184_000),
        ("L16/48000\na=ptime:4\na=framecount:64-192", 876_000),
        ("AM824/48000/2\na=ptime:0.08", 8_256_000),
        ("L16/44100/2\na=ptime:1.09", 1_808_100),
    ],
)
def test_the_rate_of_audio(lines, bits):
    assert rate("audio", f"a=rtpmap:96 {lines}") == (bits, "")


@pytest.mark.parametrize(
    ("kind", "lines", "of_session", "bits"),
    [
        ("video", "a=rtpmap:96 jxsv/90000\nb=AS:116000", "", 116_000_000),
        ("video", "a=rtpmap:96 H264/90000", "b=AS:8000\n", 8_000_000),
        ("video", "b=TIAS:6000000\na=maxprate:1000\nb=AS:1", "", 6_432_000),
        ("video", "b=TIAS:6000000", "", 6_270_000),
        ("audio", "a=rtpmap:96 opus/48000/2\nb=TIAS:64000\na=ptime:20", "", 85_600),
    ],
)
def test_a_stated_rate(kind, lines, of_session, bits):
    assert rate(kind, lines, of_session) == (bits, "")


@pytest.mark.parametrize(("kilobits", "bits"), [(2304, STEREO_RATE), (4000, 4_000_000)])
def test_the_larger_of_a_stated_and_a_computed_rate_wins(kilobits, bits):
    found, notes = rate("audio", f"{STEREO}b=AS:{kilobits}")
    assert found == bits
    assert "the larger is used" in notes


@pytest.mark.parametrize(
    ("kind", "lines", "cause"),
    [
        ("video", "a=rtpmap:96 smpte291/90000", "the rate of SMPTE291 can't be computed"),
        ("video", "a=rtpmap:96 raw/90000\na=fmtp:96 " + HD.replace("=50", "=50/0"), "no valid exactframerate"),
        ("video", "a=rtpmap:96 raw/90000\na=fmtp:96 " + HD.replace("4:2:2", "9"), "no known sampling"),
        ("video", "b=AS:0", "can't be computed"),
        ("video", "b=AS:999999999999999", "not from 1 kb/s to 100 Tb/s"),
        ("audio", "a=rtpmap:96 L24/48000/2", "no valid a=ptime"),
        ("audio", "a=rtpmap:96 L24/48000/2\nb=AS:2304", "no valid a=ptime"),
        ("audio", "a=rtpmap:96 opus/48000/2\nb=TIAS:64000", "can't be computed"),
    ],
)
def test_a_rate_is_never_guessed(kind, lines, cause):
    bits, notes = rate(kind, lines)
    assert bits is None
    assert notes.startswith('a.sdp:5: "Studio" has no bandwidth: ')
    assert cause in notes


def test_the_rate_of_a_whole_session_is_not_given_to_each_channel():
    sections = "".join(f"m=video 5004 RTP/AVP 33\nc=IN IP4 239.1.0.{n}\n" for n in (1, 2))
    assert [bits for *_, bits in read(f"{HEAD}b=AS:8000\n{sections}")[0]] == [None, None]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("<html>", "not an SDP file"),
        (HEAD, "no m= line"),
        (PAIR + " " * MAX_SDP_SIZE, "limit of 64 KiB"),
        (HEAD + audio("239.1.0.1") * (MAX_MEDIA_SECTIONS + 1), "limit of 256 media sections"),
        (PAIR + "a=source-filter: incl IN IP4 * 10.0.0.1\n" * 100, "limit of 2 KiB"),
    ],
    ids=["HTML", "cut short", "size", "sections", "filters"],
)
def test_a_refusal_names_the_file_and_the_cause(text, cause):
    with pytest.raises(MediaError, match=f"^a.sdp:.*{cause}"):
        read(text)


LINES = [
    *PAIR.splitlines(),
    *["m=video 1 RTP/AVP 96", "m=", "c=IN IP6 ff15::1", "c=", "b=AS:1", "b=TIAS:1", "a=maxprate:0", "a=group:"],
    *["a=rtpmap:96 raw/90000", f"a=fmtp:96 {HD}", "a=rtpmap:", "a=framecount:0", "a=ssrc-group:DUP 1 2"],
    "a=source-filter: incl IN * * 10.0.0.1 10.0.0.2 10.0.0.3",
    "a=source-filter: incl IN * * 127.0.0.1",
]


@given(st.lists(st.sampled_from(LINES) | st.text(max_size=8), max_size=30))
def test_any_lines_give_channels_that_the_config_accepts(lines):
    text = "\n".join([HEAD, "c=IN IP4 239.9.0.1", *lines, "m=audio 1 RTP/AVP 96"])
    for channel in read_sdp(text, "a.sdp", "").channels:
        assert ChannelSection.model_validate(as_table(channel)).channel("") == channel

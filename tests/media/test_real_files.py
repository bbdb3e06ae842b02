"""Files that devices, validators and providers published."""

import pytest

from mcastd.media.files import read_media

# The number of legs, and the megabits a second.
SDP_FILES = {
    "ebu-audio_AM824": (1, 8.11),
    "ebu-audio_L24": (1, 2.74),
    "ebu-dual_video": (2, 2181),
    "ebu-single_audio": (1, 18.9),
    "ebu-video_jxsv-2160p50": (2, 1219),
    "ebu-video_raw": (1, 2617),
    "ebu-video_smpte291": (1, None),
    "nmostesting-video-1080i-7": (2, 1090),
    "ravennakit-lawo_a__madi6_sps": (2, 77.2),
    "ravennakit-merging_anubis": (1, 1.97),
    "sdpoker-aes67-mcast": (1, 9.65),
    "sdpoker-rfc7104_sep_dest": (2, None),
    "sdpoker-rfc7104_sep_source": (2, None),
    "sdpoker-st2022-6": (1, None),
    "sdpoker-st2110-10": (2, 1162),
    "sdpoker-st2110-20": (1, 1090),
    "sdpoker-st2110-22": (2, 116),
    "sdpoker-st2110-30": (1, 2.74),
    "sdpoker-st2110-31": (1, 3.5),
    "sdpoker-st2110-40": (1, None),
}


@pytest.mark.parametrize("name", SDP_FILES)
def test_an_sdp_file_gives_its_legs_and_rate(shared, name):
    legs, megabits = SDP_FILES[name]
    [channel], notes = read_media([f"{shared}/media/sdp/{name}.sdp"])
    assert len(channel.legs) == legs
    assert all(leg.source for leg in channel.legs) == (name != "sdpoker-aes67-mcast")
    assert channel.profile == ({"bandwidth": pytest.approx(megabits * 1e6, rel=0.005)} if megabits else {})
    assert any("has no bandwidth" in note for note in notes) == (megabits is None)


@pytest.mark.parametrize(
    ("name", "count", "repeats", "first_group"),
    [
        ("beijing-mobile", 134, 1, "228.1.1.235"),
        ("beijing-unicom", 134, 0, "239.3.1.118"),
        ("movistar", 78, 0, "239.0.0.77"),
    ],
)
def test_a_playlist_gives_all_of_its_channels(shared, name, count, repeats, first_group):
    channels, notes = read_media([f"{shared}/media/m3u/{name}.m3u"])
    assert (len(channels), len(notes), str(channels[0].legs[0])) == (count, repeats, first_group)

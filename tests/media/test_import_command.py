import json
import tomllib
from pathlib import Path

import pytest
from click.testing import CliRunner

from mcastd.cli.mcastctl import main
from mcastd.config.channel_tables import ChannelSection
from mcastd.media.files import read_media

HOSTILE = 'Ü"\\ [channel] \x1b[2J\x9b\x7f\u202e\U000e0001\0 """ #'
LONG = "1111:2222:3333:4444:5555:6666"
PAIR = f"""v=0
s=Camera 1
m=video 5004 RTP/AVP 33
c=IN IP6 ff35:{LONG}:1
b=AS:6000
a=source-filter: incl IN IP6 * 2001:{LONG}:1 2001:{LONG}:2
a=ssrc-group:DUP 1 2
"""


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("pair.sdp").write_text(PAIR)
    Path("tv.m3u").write_text("#EXTINF:-1,Camera 1\nrtp://@239.1.0.1:5004\n")
    Path("odd.m3u").write_text(f"#EXTINF:-1,{HOSTILE}\nrtp://239.1.0.2:1\n" * 2, encoding="utf-8")
    return lambda *words: CliRunner().invoke(main, words, catch_exceptions=False)


def test_the_toml_gives_the_same_channels_back(run):
    # Two outputs, one after the other, as when each is appended to the config.
    text = run("import", "pair.sdp").stdout + run("import", "odd.m3u").stdout
    channels = tuple(ChannelSection.model_validate(table).channel("") for table in tomllib.loads(text)["channel"])
    assert channels == read_media(["pair.sdp", "odd.m3u"]).channels
    assert [channel.name for channel in channels] == ["Camera 1", HOSTILE]


@pytest.mark.parametrize("options", [(), ("--json",)])
def test_a_name_cannot_steer_a_terminal(run, options):
    done = run("import", "odd.m3u", *options)
    assert "[2J" in done.stdout
    assert "[2J" in done.stderr
    assert (done.stdout + done.stderr).replace("\n", "").isprintable()


@pytest.mark.parametrize("words", [("--json", "import"), ("import", "--json")])
def test_json_with_a_clash_between_files(run, words):
    done = run(*words, "tv.m3u", "pair.sdp")
    legs = [{"group": f"ff35:{LONG}:1", "source": f"2001:{LONG}:{n}"} for n in (1, 2)]
    assert json.loads(done.stdout) == [
        {"name": "Camera 1", "bandwidth_bps": None, "legs": [{"group": "239.1.0.1", "source": None}]},
        {"name": "Camera 1 (2)", "bandwidth_bps": 6_000_000, "legs": legs},
    ]
    assert done.exit_code == 0
    assert "(pair.sdp:3)" in done.stderr
    assert "(tv.m3u:2)" in done.stderr


def test_a_file_that_cannot_be_used_stops_the_import(run):
    done = run("import", "tv.m3u", "gone.sdp")
    assert (done.exit_code, done.stdout) == (2, "")
    assert done.stderr == "mcastctl: gone.sdp: cannot be read: No such file or directory\n"

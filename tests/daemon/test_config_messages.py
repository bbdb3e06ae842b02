"""Each error in a config names its line, and a value is accepted in each spelling that has one meaning."""

import re
import tomllib
from ipaddress import ip_address

import pytest
from click.testing import CliRunner

from mcastd.cli.mcastd import main
from mcastd.config.api import TokenError
from mcastd.config.file import ConfigError, load_config, reload_config
from mcastd.config.key_lines import KeyLines
from mcastd.config.sections import Config
from mcastd.config.shows import ShowError, read_show
from mcastd.model.addresses import parse_mac
from mcastd.model.channels import Lineup
from mcastd.model.pairings import PairedRanges
from mcastd.model.streams import Stream

PROFILE = '[[profile]]\ngroups = ["239.1.0.0/16"]\n'
CHANNEL = '[[channel]]\nname = "A"\ngroup = "239.1.1.1"\n'
TANGLED = """\
# [[port]] and a = 1, in a comment
text = '''
[[port]]
name = "in a string"'''
tricky = [\"\"\"a" = "b\"\"\"\", '#', "\\"]", 1979-05-27 07:32:00]
dotted . "a.b" . c = 1
[[port]]
[[ "port" ]]  # the second
static = [  # a comment, with ]
    { group = "x" }, {},
    { list = [
        [1],
        [], 2,
    ] },
]
[port.pim]
rp = ""
[[port.more]]
[[port.more]]
key = ''"""


@pytest.fixture
def path(tmp_path):
    return tmp_path / "mcastd.toml"


@pytest.fixture
def load(path):
    def load(text):
        path.write_text(text)
        return load_config(path)

    return load


@pytest.mark.parametrize("line_end", ["\n", "\r\n"])
def test_the_line_of_a_key_is_found_in_each_form_of_toml(line_end):
    text = TANGLED.replace("\n", line_end)
    assert tomllib.loads(text)["tricky"][:3] == ['a" = "b"', "#", '"]']
    expected = {
        ("text",): 2,
        ("tricky", 3): 5,
        ("dotted",): 6,
        ("dotted", "a.b", "c"): 6,
        ("port",): 7,
        ("port", 0, "name"): 7,
        ("port", 1): 8,
        ("port", 1, "static"): 9,
        ("port", 1, "static", 1, "group"): 10,
        ("port", 1, "static", 2, "list", 0, 0): 12,
        ("port", 1, "static", 2, "list", 2): 13,
        ("port", 1, "static", 3): 9,
        ("port", 1, "pim", "address"): 16,
        ("port", 1, "pim", "rp"): 17,
        ("port", 1, "more", 1, "key"): 20,
        ("absent", "key"): None,
    }
    lines = KeyLines(text)
    assert {location: lines.line_of(location) for location in expected} == expected


@pytest.mark.parametrize(
    ("text", "start", "end"),
    [
        (PROFILE * 2 + "dscp = 64", "line 5: profile[1].dscp: expected a whole number from 0 to 63", "not 64"),
        ("\n[Membership]", "line 2: Membership: unknown key", 'did you mean "membership"?'),
        ("\n[[membership]]", "line 2: membership: expected a table", "with single brackets"),
        (PROFILE + "[[profile]]\npinned = true", "line 3: profile[1].groups: this key is required", ""),
        ('[[profile]]\ngroups = [\n"239.1.1.1",\n"10.0.0.1",\n]', "line 4: profile[0].groups[1]: 10.0.0.1 is not", ""),
        ("\nunicast.table = 20", "line 2: unicast.table: it applies only", ""),
        ('\n[openflow]\nca = "x"', "line 2: openflow.certificate: TLS needs all", ""),
        ("[[vlan]]\nid = 7\n[[vlan]]\nid = 7", "line 4: vlan[1].id: the same as", "(vlan[0].id is on line 2)"),
        (CHANNEL + CHANNEL.replace("A", "B"), 'line 4: "B" (channel[1]) and "A"', "(channel[0] is on line 1)"),
        (CHANNEL + 'max_skew = "1ms"', 'line 1: "A" (channel[0]): max_skew applies only', ""),
        ("\nport = [\n", "line 2: not valid TOML", "in the middle of a key or a value"),
        ("```toml\n[api]\n```", "line 1: not valid TOML", "a block of code in Markdown"),
        ("[unicast]\r\rtable = 20\r", "line 3: unicast.table: it applies only", ""),
        (PROFILE + "bandwidth = 4M", "line 3: not valid TOML", "need quotes"),
        ("weight = 0,5", "line 1: not valid TOML", "a point before its decimals"),
        ("to_vlans = [20 40]", "line 1: not valid TOML", "commas between the items"),
        (PROFILE + "pinned = True", "line 3: not valid TOML", "in lower case"),
        (PROFILE + "routing = \u201cload\u201d", "line 3: not valid TOML", 'straight quotes, like "this"'),
        ("[api]\n[api]", "line 2: not valid TOML", "an earlier line has this key or table too"),
        (PROFILE + "dscp =\u00a01", "line 3: not valid TOML", "dscp =\\xa01 (\\xa0 is a no-break space)"),
        (PROFILE + 'protection = "none\u200b"', "line 3: profile[0].protection", "(\\u200b is a zero width space)"),
        ('[[switch]]\ndpid = 1\nname = "a\u00a0b"', "line 3: switch[0].name", '"a\\xa0b" (\\xa0 is a no-break space)'),
        (PROFILE + 'bandwidth = "1,500 kbps"', "line 3: profile[0].bandwidth", "1500 or 1.500, whichever is meant"),
        (PROFILE + 'bandwidth = "4 MB"', 'line 3: profile[0].bandwidth: "4 MB" reads as bytes', ""),
        ('[[link]]\nbetween = ["a", "b"]\nrisks = "x, y"', "line 3: link[0].risks: a string with a comma", '"b"]'),
        (CHANNEL + 'to = "s1:p1, s2:p2"', "line 4: channel[0].to: a string with a comma", ""),
        ('ovsdb.connect = "unix:/a,unix:/b"', "line 1: ovsdb.connect: a string with a comma", ""),
        ('openflow.forget_after = "1M"', 'line 1: openflow.forget_after: "1M" is not a duration', ""),
        ('[[profile]]\ngroups = "239.1.0.9-239.1.0.1"', "line 2: profile[0].groups[0]", '"239.1.0.1-239.1.0.20"'),
        ('[[profile]]\ngroups = "239.255.255.1-240.0.0.1"', "line 2: profile[0].groups[0]", "within 224.0.0.0/4"),
        (PROFILE + 'pair = "239.2.0.1-20"', "line 1: profile[0]: 239.1.0.0/16 and 239.2.0.1-239.2.0.20", "version"),
        (PROFILE + 'pair = "239.2.0.1-239.3.0.0"', "line 1: profile[0]: ", "ranges on a multiple of their size"),
    ],
)
def test_an_error_names_its_line_and_its_cause(load, path, text, start, end):
    with pytest.raises(ConfigError) as error:
        load(text)
    assert str(error.value).startswith(f"{path}: {start}")
    assert str(error.value).endswith(end)


def test_a_reload_names_the_line_of_a_clash_with_a_booking(load, path):
    booked = load(CHANNEL.replace("A", "B")).channel[0].channel("booked")
    load(PROFILE + CHANNEL)
    with pytest.raises(ConfigError, match=r'mcastd.toml: line 3: "A" .* unbook that first'):
        reload_config(path, Config(), [booked])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", r"the file has no \[\[channel\]\] entry"),
        (CHANNEL + "vlan = 0", r"line 4: channel\[0\].vlan: expected a VLAN"),
        (CHANNEL + CHANNEL.replace("A", "B"), r'"B" \(.*line 4: channel\[1\]\) and "A" \(.*line 1: channel\[0\]\)'),
    ],
)
def test_an_error_in_a_show_names_its_line(path, text, message):
    path.write_text(text)
    with pytest.raises(ShowError, match=message):
        read_show([str(path)])


@pytest.mark.parametrize(
    ("table", "clean", "typed"),
    [
        (PROFILE + "bandwidth", '"4Mbps"', ['"4M"', '"4 Mbit/s"', '"4\u00a0Mb"', '"4000K"', '"0,004 G"']),
        (CHANNEL + "dscp", "34", ['"AF41"', '"af41"', '"34"']),
        (PROFILE + "dscp", "46", ['"EF"']),
        (PROFILE + "dscp", "40", ['"CS5"']),
        (PROFILE + "protection", '"backup"', ['"BACKUP"', '"Backup\u00a0"']),
        (PROFILE + "routing", '"fewest-entries"', ['"Fewest_Entries"']),
        (PROFILE + "pinned", "true", ['"true"', '"Yes"', '"ON"']),
        (PROFILE + "pinned", "false", ['"False"', '"no"']),
        (PROFILE + "max_delay", '"1.5s"', ['"1500 MS"', '"1,5 seconds"', '"1500000\u03bcs"']),
        (PROFILE + "pair_vlans", "[10, 20]", ['"10, 20"', '["10", "20"]']),
        ("[[profile]]\ngroups", '["239.1.0.0/16"]', ['"239.1.0.0/16"', '"239.1.0.0 \u2013 239.1.255.255"']),
        (
            "[[profile]]\ngroups",
            '["239.1.0.1", "239.1.0.2/31", "239.1.0.4"]',
            ['["239.1.0.1-239.1.0.4"]', '"239.1.0.1-4"', '"239.1.0.1, 239.1.0.2-4"'],
        ),
        ("[[profile]]\ngroups", '["ff05::10/127"]', ['"FF05::10-FF05::11"']),
        ("[[port]]\nvlans", '[10, "20-22", "untagged"]', ['"10,20-22, Untagged"']),
        ("[[port]]\nvlans", "[10]", ["10", '"10"']),
        ("[[port]]\nstatic", '[{ group = "239.1.1.1" }]', ['["239.1.1.1"]', '"239.1.1.1"']),
        ("[[port]]\nstatic", '["239.1.1.1", "239.1.1.5"]', ['"239.1.1.1, 239.1.1.5"']),
        ("[[port]]\nkind", '"edge"', ['"Edge"']),
        ('[[link]]\nbetween = ["a", "b"]\nrisks', '["duct a"]', ['"duct a"']),
        ('[[link]]\nbetween = ["a", "b"]\nweight', "2.5", ['"2.5"']),
        (CHANNEL + "mac", '"02:00:00:00:00:1a"', ['"0200.0000.001A"']),
        ("openflow.listen", '["127.0.0.1:6653"]', ['"127.0.0.1"', '" LOCALHOST:6653"']),
        ("openflow.forget_after", '"48h"', ['"2d"', '"2 days"']),
        ("ovsdb.connect", '["tcp:127.0.0.1:6640"]', ['"TCP:127.0.0.1"']),
    ],
)
def test_other_spellings_give_the_same_config(load, table, clean, typed):
    expected = load(f"{table} = {clean}")
    assert [load(f"{table} = {value}") for value in typed] == [expected] * len(typed)


def test_the_interface_of_a_link_local_address_keeps_its_capitals(load):
    config = load('openflow.connect = "TCP:[fe80::1%enP2s0]"\novsdb.listen = "TCP:[fe80::1%enP2s0]"')
    assert config.openflow.connect[0].host == config.ovsdb.listen[0].endpoint.host == "fe80::1%enP2s0"


def test_a_static_join_of_a_range_has_just_its_groups(load):
    [port] = load('[[port]]\nstatic = [{ group = "239.1.0.1-239.1.0.20", vlan = 7 }]').port
    joined = [(str(group), join.vlan) for join in port.static_joins(None) for group in join.groups]
    assert joined == [(f"239.1.0.{number}", 7) for number in range(1, 21)]


def test_the_nth_group_of_a_range_is_paired_with_the_nth_of_the_other(load):
    ranges = PairedRanges(load('[[profile]]\ngroups = "239.1.0.1-20"\npair = "239.1.0.101-120"').pairs())
    sides = [ranges.side_of(Stream(None, b"", ip_address(f"239.1.0.{number}").packed)) for number in range(22)]
    assert [side and side.counterpart.group[-1] for side in sides] == [None, *range(101, 121), None]


@pytest.mark.parametrize("saved", ["Cam\u00e9ra\u00a01", "Came\u0301ra 1"])
def test_a_channel_is_found_by_its_name_as_a_keyboard_types_it(load, saved):
    lineup = Lineup(load(CHANNEL.replace("A", saved)).all_channels())
    assert lineup.spellings("Cam\u00e9ra 1") == [saved]


def test_a_mac_address_is_read_in_the_usual_spellings():
    for text in ("02:00:00:0A:00:1b", "02-00-00-0a-00-1B", "0200.000a.001b", "0200000a001b", " 2:0:0:a:0:1b"):
        assert parse_mac(text) == bytes.fromhex("0200000a001b")
    assert [parse_mac(text) for text in ("02:00:00:00:00", "fd00::1", "s1:eth1", "10.0.0.1")] == [None] * 4


@pytest.mark.parametrize(
    ("source", "routing", "problem"),
    [
        ("def tree(graph): ...", "mine.trees:tre", 'has no function "tre"; did you mean "tree"'),
        ("def tree(graph): ...", "mine.other:tree", 'there is no module "mine.other"'),
        ("def tree(graph) ...", "mine.trees:tree", "trees.py is not valid Python"),
        ("def tree(graph): ...\nraise SystemExit", "mine.trees:tree", None),
        ("from elsewhere import tree", "mine.trees:tree", None),
        ("from elsewhere import *", "mine.trees:tree", None),
    ],
)
def test_a_routing_function_is_looked_for_and_not_run(load, tmp_path, monkeypatch, source, routing, problem):
    (tmp_path / "mine").mkdir()
    (tmp_path / "mine" / "__init__.py").write_text("raise SystemExit")
    (tmp_path / "mine" / "trees.py").write_text(source)
    monkeypatch.chdir(tmp_path)
    text = f'{PROFILE}routing = "{routing}"'
    assert load(text).profile[0].routing == routing  # a missing function must not keep the daemon from starting
    (tmp_path / "checked.toml").write_text(text)
    result = CliRunner().invoke(main, ["--check", "--config", "checked.toml"])
    assert result.exit_code == (2 if problem else 0)
    assert re.search(rf"line 3: profile\[0\].routing: .*{problem}" if problem else "ok", result.output)


def test_a_token_file_may_be_saved_on_windows_and_is_never_shown(load, tmp_path):
    file = tmp_path / "token"
    api = load(f'api.token_file = "{file}"').api
    for encoding in ("utf-8-sig", "utf-16"):
        file.write_bytes(f"{'secret' * 3}\r\n".encode(encoding))
        assert api.read_token() == "secret" * 3
    file.write_text("secret\u200b" * 3)
    with pytest.raises(TokenError, match='invisible character "\u200b"') as error:
        api.read_token()
    assert "secret" not in str(error.value)

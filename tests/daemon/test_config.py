import re
from pathlib import Path
from socket import inet_aton

import pytest

from mcastd.config import paths
from mcastd.config.descriptions import ConfigDescriptions
from mcastd.config.file import ConfigError, load_config
from mcastd.config.sections import Config
from mcastd.daemon.state import discovery_key
from mcastd.fabric.switch_table import SwitchTable
from mcastd.model.profiles import Profile

ROOT = Path(__file__).resolve().parents[2]
EXAMPLE = ROOT / "conf" / "mcastd.toml"


@pytest.fixture
def load(tmp_path):
    def load(content):
        path = tmp_path / "mcastd.toml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_config(path)

    return load


def test_the_example_states_the_defaults(monkeypatch):
    monkeypatch.setattr("os.geteuid", lambda: 0)
    assert dict(load_config(EXAMPLE)).keys() == Config.model_fields.keys()
    assert repr(load_config(EXAMPLE)) == repr(Config())


def test_the_examples_commented_sections_are_valid(load):
    config = load(re.sub(r"^# (\[|\w+ = )", r"\1", EXAMPLE.read_text(), flags=re.MULTILINE))
    assert [(switch.dpid, switch.name) for switch in config.switch] == [(1, "s1")]
    assert [link.weight for link in config.link] == [10, 2]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_bom_and_crlf_are_fine(load, encoding):
    text = '[[switch]]\r\ndpid = "00:00:00:00:00:00:00:1a"\r\nname = "Zürich"\r\n'
    assert [(switch.dpid, switch.name) for switch in load(text.encode(encoding)).switch] == [(26, "Zürich")]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("[membership]\nquery_interval = 20", 'membership.query_interval: "20" has no unit; write it like "20s"'),
        ('[membership]\nquery_interval = "0s"', "membership.query_interval: expected a duration from 200ms"),
        ('[membership]\nquery_intervall = "1s"', 'query_intervall: unknown key; did you mean "query_interval"?'),
        ("[membership]\nrobustness = true", "membership.robustness: expected a whole number"),
        ("[membership]\nrobustness = 0", "membership.robustness: expected a whole number from 1 to 7, not 0"),
        (
            '[membership]\nquery_interval = "5s"\nquery_response_interval = "6s"',
            "query_response_interval: 6s is longer",
        ),
        ('profile = [{groups = ["239.1.0.0/16"], pair = ["239.2.0.0/24"]}]', "is not of the size and IP version"),
        ('profile = [{groups = ["239.1.1.1", "239.1.1.2"], pair = ["239.2.0.1"]}]', "expected one range for each"),
        ('profile = [{groups = ["239.1.1.1"], pair = ["239.1.1.1"]}]', "profile[0].pair: ambiguous"),
        ('profile = [{groups = ["239.1.1.1"], pair_vlans = [5, 5]}]', "profile[0].pair_vlans: ambiguous"),
        (
            'profile = [{groups = ["239.1.0.0/16"], pair = ["239.2.0.0/16"]},'
            '{groups = ["239.3.0.1"], pair = ["239.2.0.1"]}]',
            "profile[1].pair: ambiguous, since 239.2.0.1 overlaps 239.2.0.0/16, which profile[0] pairs too",
        ),
        (
            'profile = [{groups = ["239.1.0.1"], pair = ["239.2.0.1"], pair_vlans = [1, 2], bandwidth = "9Mbps"},'
            '{groups = ["239.3.0.1"], pair = ["239.2.0.1"], pair_vlans = [3, 4], bandwidth = "1Mbps"}]',
            "profile[1].bandwidth: profile[0] gives its pair 239.2.0.1/32 another value",
        ),
        ('profile = [{groups = ["239.1.1.1"], pair = ["239.2.1.1"], protection = "dual"}]', "choose one"),
        ('profile = [{groups = ["239.1.1.1"], routing = "shortest", protection = "dual"}]', "has two trees"),
        ('profile = [{groups = ["239.1.1.1"], max_skew = "1ms"}]', "max_skew: it applies only with"),
        ("[unicast]\nreserve = 1", 'unicast.reserve: "1" is not a percentage'),
        ('profile = [{groups = ["239.1.1.1"], bandwidth = "20"}]', '"20" has no unit; write it like "20Mbps"'),
        ('profile = [{groups = ["239.1.1.1"], bandwidth = "2MB/s"}]', '"2MB/s" reads as bytes'),
        ('link = [{between = ["a", "b"], capacity = 100}]', 'link[0].capacity: "100" has no unit'),
        ('profile = [{groups = ["239.1.1.1"], threshold = "5%"}]', 'threshold: it applies only with routing = "l2bm"'),
        ('profile = [{groups = ["239.1.1.1"], routing = "l2bm", max_threshold = "5%"}]', "threshold is above"),
        ("membership.querier_address = 'fe80::1'", "membership.querier_address: expected an IPv4 address"),
        ("membership.querier_address = '224.0.0.1'", "is a group, not a host's address"),
        ("membership.mld_querier_address = 'fd00::1'", "expected a link-local IPv6 address"),
        ("membership.flooded_groups = ['10.0.0.0/8']", "membership.flooded_groups[0]: 10.0.0.0/8 is not within 224"),
        ("unicast.mode = 'table'", 'unicast.table: mode = "table" needs the number of a table after mcastd\'s, so 6'),
        ("unicast.table = 20", "unicast.table: it applies only with"),
        ("vlan = [{id = 0}]", "vlan[0].id: expected a VLAN from 1 to 4094"),
        ("vlan = [{id = 7}, {id = 7}]", "vlan[1].id: the same as vlan[0].id"),
        ("port = [{vlans = ['9-5']}]", "port[0].vlans: expected a list of VLANs"),
        ("port = [{access = 7, vlans = ['untagged']}]", "port[0].vlans: untagged frames are on VLAN 7"),
        ("port = [{kind = 'trunk', access = 7}]", "port[0].access: a trunk has no hosts"),
        ("port = [{static = [{group = '232.1.1.1'}]}]", "port[0].static[0]: 232.1.1.1 is source-specific"),
        ("port = [{static = [{grop = '239.1.1.1'}]}]", 'port[0].static[0].grop: unknown key; did you mean "group"?'),
        ("port = [{vlans = [7], static = [{group = '239.1.1.1', vlan = 8}]}]", "8 is not among the port's vlans"),
        ("port = [{static = [7]}]", 'port[0].static[0]: expected a table, like { group = "239.1.1.1" }'),
        ("membership.querier_address = '127.0.0.1'", "can't be the source"),
        ("rule = [{action = 'deny', groups = ['239.1.1.1'], hosts = ['fe80::1']}]", "the rule never applies"),
        ("rule = [{action = 'deny', to = 'receive', hosts = ['fd00::/64']}]", "from their link-local addresses"),
        ("rule = [{action = 'deny', groups = ['239.255.255.250']}]", "rule[0].groups: 239.255.255.250 is flooded"),
        ("rule = [{action = 'permit'}]", 'rule[0].action: expected "allow" or "deny"'),
        ("rule = [{action = 'deny', groups = []}]", "rule[0].groups: expected at least one item"),
        ("ssm_map = [{groups = ['239.1.1.1'], sources = ['10.0.0.1']}]", "is not within membership.ssm_ranges"),
        ("ssm_map = [{groups = ['232.1.1.1'], sources = ['fd00::1']}]", "ssm_map[0].sources: each must have the IP"),
        ("protection = {hold_down = '9s', max_hold_down = '2s'}", "protection.hold_down: 9s is longer than"),
        ("improve.min_gain = 1", 'improve.min_gain: "1" is not a percentage'),
        ('improve.enabled = "maybe"', "improve.enabled: expected true or false"),
        ('profile = [{groups = ["10.0.0.0/8"]}]', "profile[0].groups[0]: 10.0.0.0/8 is not within 224.0.0.0/4"),
        ('profile = [{groups = ["239.1.1.1/16"]}]', "profile[0].groups[0]: 239.1.1.1/16 has host bits set"),
        ('profile = [{groups = ["239.1.1.1/16"]}]', "the prefix that holds it is 239.1.0.0/16"),
        ('profile = [{groups = ["239.1.1.1"], routing = "best"}]', 'profile[0].routing: unknown routing "best"'),
        ('profile = [{groups = ["239.1.1.1"], routing = "nothing:f"}]', 'there is no module "nothing"'),
        ('profile = [{groups = ["239.1.1.1"], routing = "json:f", pinned = true}]', "would never run"),
        (
            'profile = [{groups = ["239.1.1.1"], pinned = true}, {groups = ["239.1.1.1/32"], pinned = false}]',
            "profile[1].pinned: profile[0] gives 239.1.1.1/32 another value",
        ),
        ("membership = 1", "membership: expected a table"),
        ("[openflow]\nlisten = { port = 1 }", "openflow.listen: expected a list"),
        ("[openflow]\nlisten = []", "openflow.listen: expected at least one item"),
        ('[openflow]\nlisten = ["127.0.0.1:70000"]', "openflow.listen[0]: expected an address and a port"),
        ('[openflow]\nlisten = ["1.2.3:1"]', "openflow.listen[0]: '1.2.3' does not appear to be"),
        (f'[api]\nsocket = "/{"x" * 200}"', "api.socket: a socket's path can have at most 107 bytes"),
        ('[state]\ndir = "a\\u0000b"', "state.dir: expected a path"),
        ('[switch]\ndpid = "0x1"', "switch: expected a list of tables; write [[switch]]"),
        ('[[switch]]\nname = "a"', "switch[0].dpid: this key is required"),
        ('[[switch]]\ndpid = "10"\nname = "a"', "switch[0].dpid: expected a datapath ID in hex"),
        ('[[switch]]\ndpid = 1\nname = "a:b"', "switch[0].name: expected a printable name with no colon"),
        (
            'switch = [{dpid = 1, name = "a"}, {dpid = "0x01", name = "b"}]',
            "switch[1].dpid: the same as switch[0].dpid",
        ),
        ('link = [{between = ["a", "b"]}, {between = ["b", "a"]}]', "link[1].between: the same as link[0].between"),
        ('link = [{between = ["a"]}]', "link[0].between: expected two switches"),
        ('link = [{between = ["a:1", "a:2"]}]', "link[0].between: a link joins two different switches"),
        ('link = [{between = ["a", "b"], weight = nan}]', "link[0].weight: expected a number above 0"),
        ('link = [{between = ["a", "b"], wait = 1}]', "link[0].wait: unknown key; expected one of between, weight"),
        ('"\\u001b[2J" = 1', "\\x1b[2J: unknown key"),
        ("[api\n", "not valid TOML: Expected ']' at the end of a table declaration (at line 1"),
        ("a =\u00a01", "(at line 1, column 4): a =\\xa01"),
        ("a = " + "[" * 5000, "nested too deeply"),
        (b"\n# caf\xe9", "line 2 is not valid UTF-8"),
        (b"#" * 5_000_000, "larger than the limit"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_bad_file_is_named_with_its_key_and_what_was_expected(load, tmp_path, content, message):
    with pytest.raises(ConfigError) as error:
        load(content)
    assert str(error.value).startswith(f"{tmp_path / 'mcastd.toml'}: ")
    assert "mcastd.toml: line " in str(error.value) or message in ("nested too deeply", "larger than the limit")
    assert message in str(error.value)


def test_for_each_key_the_longest_prefix_that_sets_it_wins(load):
    rules = (
        '{groups = ["239.1.1.0/24"], pinned = true}, {groups = ["239.0.0.0/8"], routing = "shortest", pinned = false}'
    )
    profiles = load(f"profile = [{rules}]").profiles()
    found = [profiles.of(inet_aton(group)) for group in ("239.1.1.1", "239.1.2.1", "238.1.1.1")]
    assert found == [Profile("shortest", True), Profile("shortest", False), Profile("steiner", False)]


def test_every_bad_key_is_named(load):
    with pytest.raises(ConfigError) as error:
        load("a = 1\n[membership]\nrobustness = 99\nquery_interval = []")
    assert len(str(error.value).splitlines()) == 3


def test_an_ordinary_user_gets_their_own_directories_except_under_the_unit(monkeypatch):
    monkeypatch.setattr("os.geteuid", lambda: 1000)
    monkeypatch.setattr("os.environ", {"HOME": "/home/u", "XDG_RUNTIME_DIR": "/run/user/1000"})
    assert (paths.default_socket(), paths.default_state()) == (
        Path("/run/user/1000/mcastd/api.sock"),
        Path("/home/u/.local/state/mcastd"),
    )
    monkeypatch.setattr("os.environ", {"RUNTIME_DIRECTORY": "/run/mcastd", "STATE_DIRECTORY": "/var/lib/mcastd"})
    assert (paths.default_socket(), paths.default_state()) == (paths.SYSTEM_SOCKET, paths.SYSTEM_STATE)


def test_no_two_switches_share_a_name(load):
    switches = SwitchTable(ConfigDescriptions(load('switch = [{dpid = 1, name = "core"}]')).switch_names)
    for switch, own in enumerate(["br0", "br0", "br0", "core"], start=1):
        switches.manage(switch, own, max_meter=0, can_police=False)
    assert [switches.name(switch) for switch in range(1, 5)] == ["core", "br0", "0x3", "0x4"]


def test_the_discovery_key_is_private_and_lasts(tmp_path):
    key = discovery_key(tmp_path / "state")
    assert discovery_key(tmp_path / "state") == key != discovery_key(tmp_path / "other")
    assert (tmp_path / "state" / "discovery.key").stat().st_mode & 0o777 == 0o600


def test_a_stored_key_is_read_and_a_damaged_one_is_kept_aside(tmp_path):
    (tmp_path / "discovery.key").write_text("ab" * 32 + "\n")
    assert discovery_key(tmp_path) == b"\xab" * 32
    (tmp_path / "discovery.key").write_text("abab")
    assert len(discovery_key(tmp_path)) == 32
    assert [path.read_text() for path in tmp_path.glob("discovery.key.damaged-*")] == ["abab"]

"""The section [ovsdb]."""

import pytest

from mcastd.config.file import ConfigError, load_config, reload_config
from mcastd.config.sections import Config
from mcastd.ovsdb.targets import own_managers

TLS = 'openflow = {certificate = "a", key = "b", ca = "c"}\n'


@pytest.fixture
def write(tmp_path):
    def write(text):
        (tmp_path / "mcastd.toml").write_text(text)
        return tmp_path / "mcastd.toml"

    return write


def test_targets_are_written_as_ovs_writes_them(write):
    connect = 'ovsdb.connect = ["unix:/run/db.sock", "tcp:10.0.0.1", "ssl:[fd00::1]:7", "tcp:[::1]"]\n'
    listen = 'ovsdb.listen = ["10.0.0.21:6640", "tcp:localhost:6641"]\n'
    config = load_config(write(TLS + connect + listen))
    called = ["unix:/run/db.sock", "tcp:10.0.0.1:6640", "ssl:[fd00::1]:7", "tcp:[::1]:6640"]
    assert list(map(str, config.ovsdb.connect)) == called
    assert list(map(str, own_managers(config))) == ["ssl:10.0.0.21:6640", "tcp:127.0.0.1:6641"]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ('connect = ["/run/db.sock"]', r'connect\[0\]: expected a target like "unix:'),
        ('connect = ["unix:"]', "expected a path"),
        ("connect = [6640]", "expected a target"),
        ('connect = ["tcp:db.example.net:6640"]', "expected an IP address"),
        ('connect = ["ssl:10.0.0.1:6640"]', "ssl: needs openflow.certificate"),
        ('connect = ["tcp:10.0.0.1", "tcp:10.0.0.1:6640"]', r"the same as ovsdb.connect\[0\]"),
        ('listen = ["ssl:10.0.0.1:6640"]', "ssl: needs openflow.certificate"),
        ('listen = ["ptcp:6640"]', "expected an IP address"),
        ('listen = ["127.0.0.1:6653"]', "in openflow.listen too"),
    ],
)
def test_a_bad_target_is_named(write, line, message):
    with pytest.raises(ConfigError, match=message):
        load_config(write(f"[ovsdb]\n{line}"))


def test_a_change_needs_a_restart(write):
    config, held = reload_config(write('ovsdb.listen = ["127.0.0.1:6640"]'), Config())
    assert (config.ovsdb.listen, held) == ([], ["ovsdb.listen"])

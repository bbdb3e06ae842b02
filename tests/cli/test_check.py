"""`mcastd --check` with the unit that will run the config."""

import os
import shutil
import tempfile
from pathlib import Path

import pytest
from click.testing import CliRunner

from mcastd.cli.mcastd import main
from tests.cli.test_unit import UNITS

CREDENTIAL = 'api.token_file = "/run/credentials/mcastd.service/token"'
as_root = pytest.mark.skipif(os.geteuid() != 0, reason="only root can read files as another user")


class Machine:
    """The real unit, a config and a token, in a directory that the unit doesn't hide."""

    def __init__(self, directory):
        self.config = directory / "mcastd.toml"
        self.token = directory / "token"
        self._drop_ins = directory / "mcastd.service.d"
        directory.chmod(0o755)
        self.config.touch()
        self.token.write_text("x" * 20)
        for file in (self.config, self.token):
            file.chmod(0o644)
        shutil.copy(UNITS / "mcastd.service", directory)
        self._drop_ins.mkdir()
        self.edit("10-config", f"ExecStart=\nExecStart=/usr/bin/mcastd \\\n  --config {self.config}")

    def edit(self, name, settings):
        (self._drop_ins / f"{name}.conf").write_text(f"[Service]\n{settings}\n")

    def check(self, text="", config=None):
        config = config or self.config
        config.write_text(text)
        result = CliRunner().invoke(main, ["--check", "--config", str(config)], catch_exceptions=False)
        return result.exit_code, result.output.removeprefix(f"{config}: ").strip()


@pytest.fixture
def machine(monkeypatch):
    with tempfile.TemporaryDirectory(dir="/dev/shm") as directory:
        monkeypatch.setenv("SYSTEMD_UNIT_PATH", directory)
        yield Machine(Path(directory))


@as_root
def test_a_config_that_only_root_can_read_fails(machine):
    assert machine.check() == (0, "ok")
    machine.config.chmod(0o600)
    status, message = machine.check()
    assert status == 2
    assert message.startswith(f"the user mcastd of mcastd.service cannot read {machine.config}")

    machine.config.chmod(0o640)
    machine.edit("20-group", "SupplementaryGroups=root")
    assert machine.check() == (0, "ok")


@as_root
def test_a_file_in_a_directory_of_roots_fails_unless_the_service_runs_as_root(machine):
    private = machine.token.with_name("private")
    private.mkdir(mode=0o700)
    token = machine.token.rename(private / "token")
    status, message = machine.check(f'api.token_file = "{token}"')
    assert status == 2
    assert message.startswith("line 1: api.token_file: the user mcastd")
    assert message.endswith("pass it in with LoadCredential=")
    machine.edit("20-user", "User=root")
    assert machine.check(f'api.token_file = "{token}"') == (0, "ok")


def test_a_file_that_the_unit_hides_fails_even_behind_a_link(machine):
    with tempfile.NamedTemporaryFile(dir="/tmp") as hidden:
        machine.token.unlink()
        machine.token.symlink_to(hidden.name)
        status, message = machine.check(f'api.token_file = "{machine.token}"')
    assert status == 2
    assert message.startswith("line 1: api.token_file: mcastd.service hides /tmp")


def test_a_config_that_the_service_does_not_use_is_checked_as_it_is(machine):
    draft = machine.config.with_name("draft.toml")
    draft.touch(mode=0o600)
    machine.token.chmod(0o600)
    assert machine.check(f'api.token_file = "{machine.token}"\nstate.dir = "/srv/state"', draft) == (0, "ok")


def test_a_credential_is_checked_in_its_source_before_the_first_start(machine):
    status, message = machine.check(CREDENTIAL)
    assert status == 2
    assert "add LoadCredential=token:FILE" in message

    machine.token.chmod(0o600)
    machine.edit("20-token", f"# LoadCredential=token:/old\nLoadCredential = token:{machine.token}")
    assert machine.check(CREDENTIAL) == (0, "ok")
    machine.token.write_text("short")
    status, message = machine.check(CREDENTIAL)
    assert status == 2
    assert message.startswith(f"line 1: api.token_file: {machine.token}: expected 16")

    machine.edit("30-sealed", "LoadCredential=\nLoadCredentialEncrypted=token:/etc/mcastd/token.cred")
    assert machine.check(CREDENTIAL) == (0, "ok")


def test_a_state_directory_that_the_service_may_not_write_fails(machine):
    assert machine.check('state.dir = "/var/lib/mcastd/a"\napi.socket = "/run/mcastd/b.sock"') == (0, "ok")
    status, message = machine.check('state.dir = "/srv/state"')
    assert status == 2
    assert message.startswith("line 1: state.dir: mcastd.service may not write to /srv/state")
    machine.edit("20-state", "ReadWritePaths=-/srv")
    assert machine.check('state.dir = "/srv/state"') == (0, "ok")

"""The keys of [api], and the daemon's process with them."""

import signal
import socket
import tempfile
from pathlib import Path

import pytest

from mcastd.config.file import ConfigError, load_config
from tests.api.serving import TOKEN
from tests.support.service import MCASTD, Service, run


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (f'token = "{TOKEN} x"', "api.token: expected 16 to 1,024 printable"),
        ('token = ""', "api.token: expected 16"),
        (f'token = "{TOKEN}', "not valid TOML"),
        (f'token = "{TOKEN}"\ntoken_file = "x"', "api: set token or token_file, but not both"),
        ('listen = "8653"', "api.listen: expected an address and a port"),
        ('host_names = ["http://map"]', "api.host_names[0]: expected a host name"),
    ],
)
def test_a_bad_key_is_named_but_never_the_token(tmp_path, keys, message):
    (path := tmp_path / "mcastd.toml").write_text(f"[api]\n{keys}\n")
    with pytest.raises(ConfigError) as caught:
        load_config(path)
    assert message in str(caught.value)
    assert TOKEN not in str(caught.value)


async def test_the_daemon_takes_its_token_from_a_file_and_keeps_it_until_a_restart(client):
    with tempfile.TemporaryDirectory() as directory:
        service, file = Service(Path(directory)), Path(directory) / "token"
        with socket.create_server(("127.0.0.1", 0)) as free:
            address = f"127.0.0.1:{free.getsockname()[1]}"
        plain = service.config.read_text()
        service.config.write_text(f'{plain}\napi.listen = "{address}"\napi.token_file = "{file}"')
        checked = run(*MCASTD, "--check", "--config", service.config)
        assert checked.returncode == 2
        assert f"api.token_file: cannot read {file}" in checked.stderr

        file.write_text(f"{TOKEN}\n")
        service.start()
        try:
            service.config.write_text(f'{plain}\napi.listen = "{address}"\napi.token = "another-{TOKEN}"')
            url = f"http://{address}/v1/reload"
            answer = await client.post(url, headers={"Authorization": f"Bearer {TOKEN}"})
            assert (await answer.json())["needs_restart"] == ["api.token", "api.token_file"]
            for headers in ({}, {"Authorization": f"Bearer another-{TOKEN}"}):
                assert (await client.post(url, headers=headers)).status == 401
            following = await client.get(f"http://{address}/v1/events/stream")
        finally:
            log = service.stop(signal.SIGTERM)
            service.notices.close()
    following.close()
    assert service.process.returncode == 0
    assert TOKEN not in log
    assert "Traceback" not in log

"""The two commands as processes. The daemon runs on a free loopback port, with no switch."""

import json
import signal
import socket
import subprocess
import sys
import tempfile

import pytest

from mcastd import __version__
from tests.support.service import MCASTCTL, MCASTD, run


def test_versions():
    assert run(*MCASTD, "--version").stdout == f"mcastd {__version__}\n"
    assert run(*MCASTCTL, "--version").stdout == f"mcastctl {__version__}\n"


@pytest.mark.parametrize("options", [[], ["--check"]])
def test_a_bad_or_missing_config_exits_with_2(tmp_path, options):
    (tmp_path / "bad.toml").write_text("[membership]\nrobustness = 'two'")
    bad, missing = (run(*MCASTD, *options, "--config", tmp_path / name) for name in ("bad.toml", "missing.toml"))
    problem = 'line 2: membership.robustness: expected a whole number from 1 to 7, not "two"'
    assert (bad.returncode, bad.stderr) == (2, f"{tmp_path}/bad.toml: {problem}\n")
    assert missing.returncode == 2
    assert missing.stderr == f"{tmp_path}/missing.toml: cannot be read: No such file or directory\n"


def test_the_daemon_feeds_the_watchdog_survives_sighup_and_exits_cleanly(service):
    service.process.send_signal(signal.SIGHUP)
    service.awaits("WATCHDOG=1")
    service.awaits("WATCHDOG=1")
    lines = [json.loads(line) for line in service.stop(signal.SIGTERM).splitlines()]
    assert service.process.returncode == 0
    assert [line["level"] for line in lines] == ["info", "warning", "warning", "info", "info"]
    assert [line["event"] for line in lines[1:3]] == ["no querier address", "no database"]


def place_of(key, config):
    before, _ = config.read_text().split(f"{key} = ")
    number = before.count("\n") + 1
    return f"{config}: line {number}"


def test_a_live_daemons_socket_is_left_alone_and_a_dead_ones_is_taken_over(service):
    second = run(*MCASTD, "--config", service.config)
    assert second.returncode == 1
    problem = f"api.socket: cannot listen on {service.socket}: another daemon is listening there"
    assert second.stderr == f"mcastd: {place_of('socket', service.config)}: {problem}\n"
    assert service.http(b"GET /v1/status")[0] == 200
    service.stop(signal.SIGKILL)
    service.start()
    assert service.http(b"GET /v1/status")[0] == 200


def test_a_port_that_is_taken_is_named(service):
    service.config.write_text(service.config.read_text().replace("/api.sock", "/other.sock"))
    second = run(*MCASTD, "--config", service.config)
    assert second.returncode == 1
    assert f"openflow.listen: cannot listen on 127.0.0.1:{service.port}: Address already in use" in second.stderr


def test_a_second_daemon_on_the_same_state_directory_refuses_to_start(service):
    config = service.config.read_text().replace("/api.sock", "/other.sock").replace("127.0.0.1", "127.0.0.2")
    service.config.write_text(config)
    second = run(*MCASTD, "--config", service.config)
    assert second.returncode == 1
    problem = f"state.dir: cannot use {service.directory}: another daemon is using it"
    assert second.stderr == f"mcastd: {place_of('dir', service.config)}: {problem}\n"


def test_a_switch_that_calls_while_the_daemon_is_away_waits_on_systemds_socket(service):
    service.stop(signal.SIGTERM)
    with socket.create_server(("127.0.0.1", 0)) as held, socket.create_connection(held.getsockname(), 30) as switch:
        activate = "sh", "-c", 'LISTEN_PID=$$ LISTEN_FDS=1 exec "$@" 3<&0 </dev/null', "sh"
        service.start(*activate, stdin=held)
        assert switch.recv(2) == b"\4\0"  # a HELLO


def test_a_connection_that_is_reset_is_described_without_an_error_number(service):
    with socket.create_connection(("127.0.0.1", service.port), 30) as switch:
        switch.recv(1)  # closing with the rest unread sends a reset
    lines = map(json.loads, service.process.stderr)
    assert next(line["reason"] for line in lines if "peer" in line) == "closed by the peer"


def test_mcastctl_prints_what_the_api_returns(service):
    for name in ("status", "switches", "links", "members", "streams"):
        request = f"GET /v1/{name}".encode()
        before = json.loads(service.http(request)[1])
        done = run(*MCASTCTL, "--socket", service.socket, "--json", name)
        after = json.loads(service.http(request)[1])  # a new daemon's status may change meanwhile
        assert json.loads(done.stdout) in (before, after)
    table = run(*MCASTCTL, "switches", "--socket", service.socket).stdout
    assert table.splitlines()[1].split() == ["[red]s1", "0x1", "no", "-", "ok", "none"]


def test_bad_requests_are_refused_without_a_traceback(service):
    requests = b"GET /v1/nothing", b"POST /v1/status", b"\x00\xff garbage", b"GET /" + b"x" * 10_000
    assert [service.http(request)[0] for request in requests] == [404, 405, 400, 400]
    assert "Traceback" not in service.stop(signal.SIGTERM)


def test_mcastctl_without_a_daemon_exits_with_1_and_bad_usage_with_2():
    done = run(*MCASTCTL, "--socket", "/nonexistent/api.sock", "--json", "status")
    assert (done.returncode, done.stdout) == (1, "")
    assert "no daemon is listening on /nonexistent/api.sock" in done.stderr
    assert run(*MCASTCTL, "nothing").returncode == 2


def test_status_imports_nothing_heavy(service):
    done = run(sys.executable, "-X", "importtime", *MCASTCTL[1:], "--socket", service.socket, "--json", "status")
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "mcastd.api.client" in imported
    assert imported.isdisjoint(["rich", "http.client", "asyncio", "pydantic", "structlog", "networkx", "csv"])


def test_reload_says_what_changed_what_needs_a_restart_and_each_fault(service):
    reload, good = (*MCASTCTL, "--socket", service.socket, "reload"), service.config.read_text()
    assert run(*reload).stdout == "Reloaded; nothing in force has changed.\n"
    service.config.write_text(good + "\nmembership.robustness = 'two'\nunicast.mode = 1")
    bad = run(*reload, "--json")
    assert (bad.returncode, len(bad.stderr.splitlines())) == (2, 3)
    assert "membership.robustness: expected a whole number" in json.loads(bad.stdout)["error"]
    service.config.write_text(good.replace("/api.sock", "/other.sock") + "\nmembership.robustness = 3")
    done = run(*reload)
    assert done.returncode == 0
    assert done.stdout == "The new config is in force.\nThese apply only after a restart: api.socket\n"


@pytest.mark.parametrize("reply", [b"", b"SSH-2.0\r\n", b"HTTP/1.0 200 OK\r\n\r\n[{", b"HTTP/1.0 500 No\r\n\r\n[]"])
def test_what_is_not_mcastd_is_named_without_a_traceback(reply):
    with tempfile.TemporaryDirectory() as directory, socket.socket(socket.AF_UNIX) as listener:
        listener.bind(f"{directory}/other")
        listener.listen()
        listener.settimeout(30)
        command = *MCASTCTL, "--socket", listener.getsockname(), "status"
        with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as client:
            with listener.accept()[0] as connection:
                connection.recv(4096)
                connection.sendall(reply)
            assert (len(client.stderr.readlines()), client.wait()) == (1, 1)

"""The daemon as a service, with the tests in systemd's place. tests/guest has the real one."""

import json
import os
import signal
import socket
import stat
import subprocess
import tempfile
from pathlib import Path

import pytest

from tests.support.service import MCASTD, Service

PASSING_STDIN = "sh", "-c", 'LISTEN_PID=$$ LISTEN_FDS=1 exec "$@" 3<&0 </dev/null', "sh"
HELLO = b"\4\0"


@pytest.fixture
def service():
    """One that has not been started."""
    with tempfile.TemporaryDirectory() as directory:
        service = Service(Path(directory))
        with service.notices:
            yield service
        if hasattr(service, "process") and service.process.returncode is None:
            service.stop(signal.SIGKILL)


def add_to_config(service, text):
    service.config.write_text(f"{service.config.read_text()}\n{text}")


def warnings(log):
    return {line["event"]: line for line in map(json.loads, log.splitlines()) if line["level"] == "warning"}


def greets(address):
    with socket.create_connection(address, 30) as switch:
        return switch.recv(2) == HELLO


def as_journal(file):
    status = os.fstat(file.fileno())
    return "env", f"JOURNAL_STREAM={status.st_dev}:{status.st_ino}"


def test_each_line_in_the_journal_has_its_priority(service, tmp_path):
    with (tmp_path / "journal").open("w") as journal:
        service.start(*as_journal(journal), stderr=journal)
        add_to_config(service, "membership.robustness = 'two'\nunicast.mode = 1")
        assert service.http(b"POST /v1/reload")[0] == 400
        service.process.terminate()
        service.process.wait(30)
    lines = (tmp_path / "journal").read_text().splitlines()
    assert {(line[:3], json.loads(line[3:])["level"]) for line in lines} == {
        ("<3>", "error"),
        ("<4>", "warning"),
        ("<6>", "info"),
    }

    with (tmp_path / "journal").open("w") as journal:
        subprocess.run([*as_journal(journal), *MCASTD, "--config", service.config], stderr=journal, timeout=60)
    assert [line[:3] for line in (tmp_path / "journal").read_text().splitlines()] == ["<3>", "<3>"]


def test_a_log_that_is_redirected_from_the_journal_stays_json(service):
    service.start("env", "JOURNAL_STREAM=1:2")
    assert warnings(service.stop(signal.SIGTERM))


def test_the_watchdog_is_fed_during_a_slow_stop_and_is_off_for_the_exit(service):
    """This etcd grants a lease and then falls silent, so giving the lease up takes a timeout for each endpoint."""
    with socket.create_server(("127.0.0.1", 0)) as etcd:
        etcd.settimeout(30)
        url = f"http://127.0.0.1:{etcd.getsockname()[1]}"
        add_to_config(service, f"cluster.etcd = {json.dumps([url] * 9)}")
        service.start()
        while True:  # a call may have timed out, on a busy machine
            with etcd.accept()[0] as call:
                request = call.recv(4096)
                if b"lease/grant" not in request:
                    break
                call.sendall(b'HTTP/1.0 200 OK\r\n\r\n{"header": {}, "ID": "7"}')
                call.shutdown(socket.SHUT_WR)
                while call.recv(4096):
                    pass
        service.process.terminate()
        service.awaits("STOPPING=1")
        for _ in range(5):
            assert service.notices.recv(100) == b"WATCHDOG=1"
    service.awaits("WATCHDOG_USEC=0")
    service.process.communicate(timeout=30)
    assert service.process.returncode == 0


def test_the_socket_unit_does_not_silently_replace_the_configured_addresses(service):
    with socket.create_server(("127.0.0.1", 0)) as held:
        service.start(*PASSING_STDIN, stdin=held)
        assert greets(held.getsockname())
        assert greets(("127.0.0.1", service.port))
        warning = warnings(service.stop(signal.SIGTERM))["mcastd.socket and openflow.listen differ"]
        assert warning["socket_unit"] == [f"127.0.0.1:{held.getsockname()[1]}"]
        assert warning["config"] == [f"127.0.0.1:{service.port}"]


def test_a_socket_unit_that_agrees_with_the_config_causes_no_warning(service):
    with socket.create_server(("127.0.0.1", service.port)) as held:
        service.start(*PASSING_STDIN, stdin=held)
        assert greets(held.getsockname())
        assert not [event for event in warnings(service.stop(signal.SIGTERM)) if "openflow.listen" in event]


def test_systemds_api_socket_is_closed_to_others_and_outlasts_the_daemon(service):
    with socket.socket(socket.AF_UNIX) as held:
        held.bind(str(service.socket))
        service.socket.chmod(0o666)
        held.listen()
        service.start(*PASSING_STDIN, stdin=held)
        assert service.http(b"GET /v1/status")[0] == 200
        service.stop(signal.SIGTERM)
    assert stat.S_IMODE(service.socket.stat().st_mode) == 0o660

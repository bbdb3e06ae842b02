"""`mcastctl events --follow`, against a real daemon whose events are reloads."""

import itertools
import json
import signal
import subprocess
from contextlib import contextmanager

from mcastd.api.client import post
from mcastd.cli import follow
from tests.support.service import MCASTCTL, run

_limits = itertools.count(100)


def cause_event(service):
    config = service.config.read_text().partition("\nmembership")[0]
    service.config.write_text(f"{config}\nmembership.max_groups_per_port = {next(_limits)}")
    assert post(service.socket, "reload", {})["changed"]


@contextmanager
def following(service, *words):
    def let_ctrl_c_in():
        signal.signal(signal.SIGINT, signal.SIG_DFL)  # a test run in the background inherits it as ignored

    command = *MCASTCTL, "--socket", service.socket, "events", "--follow", "--kind", "reloaded", *words
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, text=True, preexec_fn=let_ctrl_c_in, **pipes) as process:
        try:
            yield process
        finally:
            process.kill()


def test_it_shows_each_event_once_across_a_restart_and_ends_quietly_on_ctrl_c(service):
    cause_event(service)
    with following(service, "--json") as process:
        ids = [json.loads(process.stdout.readline())["id"]]
        service.stop(signal.SIGKILL)
        assert process.stderr.readline() == "mcastctl: the daemon has gone; waiting for it\n"
        process.send_signal(signal.SIGSTOP)  # so that the new daemon's IDs pass the old one's before it looks
        service.start()
        cause_event(service)
        cause_event(service)
        process.send_signal(signal.SIGCONT)
        ids += [json.loads(process.stdout.readline())["id"] for _ in range(2)]
        cause_event(service)
        ids.append(json.loads(process.stdout.readline())["id"])
        process.send_signal(signal.SIGINT)
        assert (process.stdout.read(), process.stderr.read()) == ("", "mcastctl: the daemon is back\n")
        assert (ids, process.wait()) == ([1, 1, 2, 3], 0)


def test_it_ends_quietly_when_the_reader_has_gone_even_with_no_further_event(service):
    cause_event(service)
    with following(service) as process:
        assert process.stdout.readline().split()[2:] == ["reloaded", "a", "new", "config", "is", "in", "force"]
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == ("", 0)


def test_calling_the_same_daemon_again_repeats_nothing(monkeypatch):
    first, again, second = (
        {"id": number, "time": f"2025-01-01T00:00:00.00{ms}+00:00"} for number, ms in [(1, 1), (1, 2), (2, 2)]
    )
    connections = iter([[None, first], [None, again, second]])
    monkeypatch.setattr(follow, "stream", lambda *_: next(connections))
    assert list(itertools.islice(filter(None, follow._events(None, {})), 2)) == [first, second]


def test_no_daemon_at_the_start_exits_with_1_and_a_bad_filter_with_2(service):
    assert run(*MCASTCTL, "--socket", service.directory / "none", "events", "-f").returncode == 1
    assert run(*MCASTCTL, "--socket", service.socket, "events", "-f", "--group", "x").returncode == 2

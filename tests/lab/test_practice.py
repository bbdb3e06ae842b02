"""`mcastctl demo --shell`, beyond what the tutorial and the guides do with it."""

import os
import pty
import signal
import subprocess
from contextlib import suppress

import pytest
from click.testing import CliRunner

from mcastd.cli.mcastctl import main
from mcastd.lab.practice.streams import Tally
from mcastd.lab.processes import until
from tests.lab.test_demo import DEMO, ROOT, as_user, leftovers


def test_a_tally_counts_gaps_and_duplicates_within_each_run_of_the_sender():
    tally = Tally()
    for run, number in [(1, 50), (1, 54), (1, 51), (1, 54), (2, 0), (2, 1)]:
        tally.add(run, number)
    assert str(tally) == "5 received, 2 lost, 1 duplicates"


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--shell", "--keep"], "--shell can't be used with"),
        (["--hypervisors"], "need --shell"),
        (["--shell", "--config", "missing.toml"], "missing.toml: cannot be read"),
        (["--shell", "--config", str(ROOT / "conf" / "mcastd.toml")], "state.dir: a practice fabric can't use"),
    ],
)
def test_bad_usage_starts_nothing(words, message):
    result = CliRunner().invoke(main, ["demo", *words])
    assert (result.exit_code, message in result.output) == (2, True)


@pytest.mark.ovs
async def test_on_a_terminal_without_root_ctrl_c_ends_only_a_command_and_nothing_is_left(scratch):
    ours, theirs = pty.openpty()
    os.set_blocking(ours, False)
    screen = bytearray()

    async def shows(text):
        def is_there():
            with suppress(BlockingIOError):
                screen.extend(os.read(ours, 65536))
            return text in screen

        await until(is_there, f"the terminal shows {text}", timeout=60)
        screen.clear()

    command = ["setsid", "--ctty", *as_user(privileged=False), *DEMO, "--shell"]
    with subprocess.Popen(command, stdin=theirs, stdout=theirs, stderr=theirs) as demo:
        try:
            await shows(b"practice$ ")
            os.write(ours, b"on h1 send 239.1.1.1 & on h5 receive 239.1.1.1\n")
            await shows(b"239.1.1.1 from 10.0.0.1: ")
            os.write(ours, b"\x03")
            await shows(b"practice$ ")
            os.write(ours, b"on h9 true\n")
            await shows(b"must be one of h1, h2, h3, h4, h5, h6")
            os.write(ours, b"mcastd --check\n")  # not the machine's own config
            await shows(b"/mcastd/mcastd.toml: ok")
            os.write(ours, b"cp mcastd.toml good; echo -e '[state]\\ndir = \"x\"' >> mcastd.toml\n")
            os.write(ours, b"restart-mcastd; echo failed with $?\n")
            await shows(b"failed with 1")
            os.write(ours, b"cp good mcastd.toml; restart-mcastd && mcastctl status; echo ended with $?\n")
            await shows(b"ended with 0")
            os.write(ours, b"exit\n")
            await until(lambda: demo.poll() is not None, "the demo ends")
        finally:
            demo.send_signal(signal.SIGKILL)
            os.close(ours)
            os.close(theirs)
    assert demo.returncode == 0
    await until(lambda: not leftovers(scratch), "nothing is left")

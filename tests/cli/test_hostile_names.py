"""Whatever a switch, a port or a leader is called stays text."""

import json
import os
import pty
import subprocess
import sys
from contextlib import suppress

import pytest

from mcastd.api.lists import FILTERS
from mcastd.cli.render import render
from tests.support.bookings import book, channel
from tests.support.desk import GROUP

HOSTILE = "\x1b[2J[red]:cat:\n\r\u202e\x9b\x07\u2028\x7f"
SHOWN = r"\x1b[2J[red]:cat:\n\r\u202e\x9b\x07\u2028\x7f"
COMMANDS = "status", *FILTERS, f"why 10.0.0.3 {GROUP}", "verify", "whatif s2", "drain s3", "drain s2", "undrain s2"


def is_text(output):
    return output.replace("\n", "").isprintable()


@pytest.mark.parametrize("line", COMMANDS)
async def test_in_every_command_even_if_the_daemon_passes_it_on(desk, line):
    world = desk.world
    world.hosts["h6"].join(GROUP)
    world.hosts["h3"].emit(world.hosts["h3"].to(None))
    world.settle()
    if line == "alarms":
        world.cut(world.cable(1, 2))
        world.run(1)
    if line == "channels":
        book(world, channel("s2", GROUP))
    if line == "verify":
        world.switches[2].rules.clear()
    desk.more_status = {"cluster": {"name": "a", "leader": HOSTILE, "etcd_error": HOSTILE}, "drains": [HOSTILE]}
    desk.renames = {"s2": HOSTILE, "s3": HOSTILE + "3"}
    done = await desk.run(*line.split())
    assert is_text(done.stdout + done.stderr)
    assert SHOWN in done.stdout + done.stderr
    assert is_text((await desk.run(*line.split(), "--json")).stdout)


async def test_from_a_switchs_own_description_of_a_port(desk):
    desk.world.set_ports([desk.world.hosts["h3"].place], name="\x1b[2J[b]\n\u202e".encode())
    desk.world.settle()
    assert r"\x1b[2J[b]\n\u202e" in (await desk.run("members")).stdout


def test_in_an_event_that_is_followed(capsys):
    event = {"time": "2025-01-01T00:00:00+00:00", "kind": "switch-disconnected", "streams": []}
    render("event", event | {"switch": HOSTILE, "cause": HOSTILE})
    assert capsys.readouterr().out.endswith(f"  {SHOWN}  {SHOWN}\n")


LOGGER = """
import sys, structlog
from mcastd.daemon.logs import logging_to_stderr
with logging_to_stderr():
    name = sys.argv[1]
    structlog.get_logger().info(name, leader=name, ports=[name])
    structlog.get_logger().error("failed", exc_info=ValueError(name))
"""


def test_in_the_log_on_a_terminal():
    ours, theirs = pty.openpty()
    subprocess.run([sys.executable, "-c", LOGGER, HOSTILE], stderr=theirs, env=os.environ | {"NO_COLOR": "1"})
    os.close(theirs)
    output = b""
    with open(ours, "rb", buffering=0) as terminal, suppress(OSError):  # how a terminal says that it has ended
        while more := terminal.read(4096):
            output += more
    first, second, *traceback = output.decode().removesuffix("\r\n").split("\r\n")
    assert (first.count(SHOWN), "failed" in second) == (3, True)
    assert all(line.startswith("  ") and line.isprintable() for line in traceback)


def test_in_the_log_as_json():
    output = subprocess.run([sys.executable, "-c", LOGGER, HOSTILE], capture_output=True, text=True).stderr
    assert is_text(output)
    assert [json.loads(line).get("leader") for line in output.splitlines()] == [HOSTILE, None]

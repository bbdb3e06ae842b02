"""The demo as a user runs it, and what it leaves behind."""

import json
import os
import re
import signal
import socket
import subprocess
import sys
from contextlib import ExitStack, suppress
from pathlib import Path

import pytest
from playwright.async_api import expect

from mcastd.lab.processes import until
from tests.support.browser import open_page

pytestmark = pytest.mark.ovs

ROOT = Path(__file__).resolve().parents[2]
DEMO = [sys.executable, "-m", "mcastd.cli.mcastctl", "demo"]
USUAL_PORT = 8653


def leftovers(scratch):
    """The lab's files, and every process that was given its directory."""
    found = list(scratch.iterdir())
    for path in Path("/proc").glob("[0-9]*/environ"):
        with suppress(OSError):
            if f"OVS_RUNDIR={scratch}".encode() in path.read_bytes():
                found.append(path)
    return found


def check_result(done):
    assert done.returncode == 0, done.stderr
    result = json.loads(done.stdout)
    assert (result["ok"], result["leaked"]) == (True, 0)
    alone = result["without_daemon"]
    assert alone["cut"] != result["cut"]
    for cut in (result, alone):
        assert [(viewer["received"] > 200, viewer["duplicates"]) for viewer in cut["viewers"]] == [(True, 0)] * 3
        assert cut["outage_ms"] == max(viewer["outage_ms"] for viewer in cut["viewers"])
    assert done.stderr.index("Killing mcastd") < done.stderr.index("between {} and {}".format(*alone["cut"]))


def as_user(privileged):
    """The words that run a command with root's privileges, or without them."""
    if privileged and os.geteuid():
        pytest.skip("needs root")
    return [] if privileged or os.geteuid() else ["setpriv", "--bounding-set", "-sys_admin,-net_admin,-net_raw"]


@pytest.mark.parametrize("privileged", [True, False])
def test_the_demo_delivers_and_cleans_up(scratch, privileged):
    check_result(subprocess.run([*as_user(privileged), *DEMO, "--json"], capture_output=True, text=True))
    assert leftovers(scratch) == []


@pytest.mark.parametrize(("how", "status"), [(signal.SIGINT, 130), (signal.SIGTERM, 143), (signal.SIGKILL, -9)])
async def test_an_interrupted_demo_cleans_up(scratch, how, status):
    with subprocess.Popen(DEMO, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as demo:
        await until(lambda: len(leftovers(scratch)) > 8, "the lab is being built")
        demo.send_signal(how)
        assert "Traceback" not in demo.communicate()[1]
    assert demo.returncode == status
    await until(lambda: not leftovers(scratch), "nothing is left")


async def test_the_commands_that_a_kept_demo_prints_work(scratch):
    mcastctl = Path(sys.executable).with_name("mcastctl")
    with subprocess.Popen([mcastctl, "demo", "--keep"], stdout=subprocess.PIPE, text=True) as demo:
        try:
            commands = []
            for line in demo.stdout:
                commands += [line] if line.startswith("  ") and line[2] not in " #" else []
                if "autojoin" in line:
                    break
            assert len(commands) == 5
            for command in commands:
                subprocess.run(command.replace("tail -f", "tail"), shell=True, check=True, capture_output=True)
            await until(lambda: b"s7-h7" in subprocess.check_output(commands[0], shell=True), "h7 is a viewer")
        finally:
            demo.send_signal(signal.SIGINT)
    assert (demo.returncode, leftovers(scratch)) == (0, [])


@pytest.mark.parametrize(("privileged", "port_is_taken"), [(True, False), (False, True)])
async def test_the_url_that_a_kept_demo_prints_opens_the_live_map(scratch, tmp_path, privileged, port_is_taken):
    command = [*as_user(privileged), *DEMO, "--keep"]
    with ExitStack() as stack:
        if port_is_taken:
            with suppress(OSError):  # then something else has taken it
                stack.enter_context(socket.create_server(("127.0.0.1", USUAL_PORT)))
        demo = stack.enter_context(subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True))
        stack.callback(demo.send_signal, signal.SIGINT)
        url = next(found for line in demo.stdout if (found := re.search(r"http://127\.0\.0\.1:(\d+)/", line)))
        assert not port_is_taken or int(url[1]) != USUAL_PORT
        async with open_page(tmp_path) as page:
            await page.goto(url[0])
            await expect(page.locator("#map .switch")).to_have_count(8)
            await expect(page.locator('#events [data-kind="recovered"]')).to_have_count(1)
            await page.locator(".stream", has_text="239.1.1.1").click()
            await expect(page.locator(".switch.egress")).to_have_count(3)
            assert page.errors == []
            assert await page.evaluate("fetch('v1/reload', {method: 'POST'}).then((answer) => answer.status)") == 403

            demo.send_signal(signal.SIGINT)  # while the page still has connections open
            assert demo.communicate()[1] == ""
            await expect(page.locator("#banner")).to_contain_text("does not answer")
    assert (demo.returncode, leftovers(scratch)) == (0, [])


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_copy_runs_the_demo_outside_the_checkout(tmp_path, source):
    def run(*command):
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)

    if source == "wheel":
        run(sys.executable, "-m", "build", "--wheel", "--outdir", tmp_path, ROOT)
        (package,) = tmp_path.glob("*.whl")
    elif (ROOT / ".git").exists():
        package = f"git+{ROOT.as_uri()}"
    else:
        pytest.skip("this is not a git checkout")
    run(sys.executable, "-m", "venv", "--without-pip", "venv")
    run(sys.executable, "-m", "pip", "--python", "venv/bin/python", "install", "--no-compile", package)
    check_result(run("venv/bin/mcastctl", "--json", "demo"))


def test_with_two_trees_the_demo_loses_nothing(scratch):
    done = subprocess.run([*DEMO, "--dual", "--json"], capture_output=True, text=True, check=True)
    result = json.loads(done.stdout)
    assert [(v["lost"], v["duplicates"] > 100) for v in result["viewers"]] == [(0, True)] * 3
    assert [(v["lost"], v["received"] > 200) for v in result["without_daemon"]["viewers"]] == [(0, True)] * 3

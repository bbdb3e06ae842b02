"""The demo as a user runs it, and what it leaves behind."""

import json
import os
import signal
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

import pytest

from mcastd.lab.processes import until

pytestmark = pytest.mark.ovs

ROOT = Path(__file__).resolve().parents[2]
DEMO = [sys.executable, "-m", "mcastd.cli.mcastctl", "demo"]


@pytest.fixture
def scratch(monkeypatch):
    with tempfile.TemporaryDirectory() as directory:
        monkeypatch.setenv("TMPDIR", directory)
        yield Path(directory)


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
    assert all(viewer["received"] > 200 and viewer["duplicates"] == 0 for viewer in result["viewers"])


@pytest.mark.parametrize("privileged", [True, False])
def test_the_demo_delivers_and_cleans_up(scratch, privileged):
    if privileged and os.geteuid():
        pytest.skip("needs root")
    drop = [] if privileged or os.geteuid() else ["setpriv", "--bounding-set", "-sys_admin,-net_admin,-net_raw"]
    check_result(subprocess.run([*drop, *DEMO, "--json"], capture_output=True, text=True))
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
    assert [(v["lost"], v["duplicates"] > 100) for v in json.loads(done.stdout)["viewers"]] == [(0, True)] * 3

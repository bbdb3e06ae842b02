"""The candidates, and each script in its own shell with Tab pressed on a terminal."""

import asyncio
import os
import pty
import shlex
import shutil
import subprocess

import pytest

from mcastd.lab.processes import until
from tests.support.service import MCASTCTL

HOSTILE = "$(touch x)", "`touch x`", "s;touch x", "s\ntouch x", "s*", "--json", "s\x1b[2J", "s\u202e", "~", "s'"


async def candidates(desk, line):
    return await desk.lines("completion", "bash", "--line", f"mcastctl {line}")


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("wh", "why whatif"),
        ("--json events --fo", "--follow"),
        ("drain ", "s1 s2 s3 s4 s5 s6"),
        ("whatif s1:", "s1:s1-s2 s1:s1-s4"),
        ("why 's3", "s3:s3-h3"),
        ("why s3:s3-h3 ", "239.1.1.1"),
        ("join s3:s3-h3 239.1.1.1 --source ", "10.0.0.1"),
        ("ports --switch s6 --port s6-", "s6-h6 s6-s3"),
        ("links --state=d", "--state=down --state=drained"),
        ("undrain ", ""),
        ("plan ", "<files>"),
        ("--socket /nonexistent/api.sock drain ", ""),
    ],
)
async def test_candidates(desk, line, expected):
    assert await candidates(desk, line) == expected.split()


async def test_forget_offers_what_is_missing(desk):
    assert await candidates(desk, "forget ") == []
    desk.world.cut(desk.world.cable(3, 6))
    desk.world.settle()
    assert await candidates(desk, "forget ") == ["s3", "s6"]
    assert await candidates(desk, "forget s3:") == ["s3:s3-s6"]
    assert await candidates(desk, "forget s3 ") == ["s6"]


async def test_a_name_that_a_shell_would_act_on_is_not_offered(desk):
    for name in HOSTILE:
        desk.renames = {"s2": name}
        assert await candidates(desk, "drain ") == ["s1", "s3", "s4", "s5", "s6"]


SHELLS = {
    "bash": ("--norc --noprofile -i", "source <(mcastctl completion bash)"),
    "zsh": ("-f -i", "autoload -U compinit; compinit -u -D; source <(mcastctl completion zsh)"),
    "fish": ("--no-config -i", "mcastctl completion fish | source"),
}


@pytest.mark.parametrize("shell", SHELLS)
async def test_tab_completes_in_a_real_shell(desk, tmp_path, shell):
    """The `mcastctl` on its path notes any other command than `completion`, instead of running it."""
    if not shutil.which(shell):
        pytest.skip(f"{shell} is not installed")
    desk.renames = {"s3-h3": "eth9", "s4-h4": "$(touch x)"}
    ran, program = tmp_path / "ran", tmp_path / "mcastctl"
    real = shlex.join([*MCASTCTL, "--socket", str(desk.socket)])
    program.write_text(f'#!/bin/sh\n[ "$1" = completion ] && cd "{os.getcwd()}" && exec {real} "$@"\necho "$@" >> ran')
    program.chmod(0o755)
    ran.touch()
    (tmp_path / "net.gml").touch()
    flags, setup = SHELLS[shell]
    environment = os.environ | {"PATH": f"{tmp_path}:{os.environ['PATH']}", "HOME": str(tmp_path), "TERM": "dumb"}
    ours, theirs = pty.openpty()
    terminal = dict.fromkeys(("stdin", "stdout", "stderr"), theirs)
    command = "setsid", "--ctty", shell, *flags.split()
    with subprocess.Popen(command, cwd=tmp_path, env=environment, **terminal) as process:
        asyncio.get_running_loop().add_reader(ours, os.read, ours, 4096)
        try:
            lines = "why s3:e\t239\t", "links --state=do\t", "plan net\t", "why s4:\t"
            os.write(ours, "\nmcastctl ".join([setup, *lines]).encode() + b"\n")
            await until(lambda: ran.read_text().count("\n") == len(lines), "the shell has run each line", 60)
        finally:
            process.kill()
            asyncio.get_running_loop().remove_reader(ours)
            os.close(ours)
            os.close(theirs)
    assert ran.read_text().splitlines() == ["why s3:eth9 239.1.1.1", "links --state=down", "plan net.gml", "why s4:"]
    assert not (tmp_path / "x").exists()

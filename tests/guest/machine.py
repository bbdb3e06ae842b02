"""The guest: a QEMU machine with no network device, which runs commands for the tests through QEMU's guest agent."""

import itertools
import json
import os
import socket
import subprocess
import time
from base64 import b64decode, b64encode
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

IMAGES = Path(__file__).resolve().parents[2] / "build" / "guest"
CONSOLE = IMAGES / f"console{os.environ.get('PYTEST_XDIST_WORKER', '')}.log"  # each of pytest's workers has a guest
PATIENCE = 300  # seconds; emulation is some thirty times slower than the machine itself
_KERNEL_OPTIONS = "root=/dev/nvme0n1 rootwait rw quiet console=ttyS0 mitigations=off"
_ENVIRONMENT = [
    "PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin",
    "DEBIAN_FRONTEND=noninteractive",
    "HOME=/root",
]


def until(condition, what, timeout=PATIENCE):
    """Poll until `condition` gives something true, and return that."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        assert time.monotonic() < deadline, f"waited {timeout} s in vain until {what}"
        time.sleep(1)
    return value


class Machine:
    def __init__(self, agent: Path):
        self._agent = agent
        self._request_ids = itertools.count(time.monotonic_ns())

    def attempt(self, script):
        """Run a shell script as root, which stops at its first error. Returns its status, and all that it printed."""
        arguments = {"path": "/bin/sh", "arg": ["-ec", f"exec 2>&1\n{script}"], "env": _ENVIRONMENT}
        process = self._ask("guest-exec", **arguments, **{"capture-output": True})
        deadline = time.monotonic() + 2 * PATIENCE
        pause = 0.05
        while not (state := self._ask("guest-exec-status", pid=process["pid"]))["exited"]:
            assert time.monotonic() < deadline, f"this did not end: {script}"
            time.sleep(pause)
            pause = min(1.5 * pause, 1)
        return state.get("exitcode", -1), b64decode(state.get("out-data", "")).decode(errors="replace").strip()

    def run(self, script):
        """Run a shell script that must succeed, and return what it printed."""
        status, output = self.attempt(script)
        assert status == 0, f"{script}\nfailed with {status}:\n{output}"
        return output

    def succeeds(self, script):
        return self.attempt(script)[0] == 0

    def write(self, path, text):
        self.run(f"mkdir -p {Path(path).parent}; echo {b64encode(text.encode()).decode()} | base64 -d > {path}")

    def reboot(self):
        before = self._boot_id()
        self.run("systemd-run --quiet --on-active=2 systemctl reboot")
        until(lambda: self._boot_id() not in (None, before), "the guest has rebooted")
        self.finish_booting()

    def finish_booting(self):
        until(self._boot_id, f"the guest's agent answers; see {CONSOLE}")
        until(lambda: self.succeeds("systemctl is-active multi-user.target"), "the guest has booted")
        self.run("mount /mnt")

    def _boot_id(self):
        """What tells this boot from any other, or None if the agent isn't there."""
        try:
            handle = self._ask("guest-file-open", timeout=5, path="/proc/sys/kernel/random/boot_id")
            return self._ask("guest-file-read", timeout=5, handle=handle)["buf-b64"]
        except OSError:
            return None

    def _ask(self, command, timeout=PATIENCE, **arguments):
        request = {"execute": command, "arguments": arguments, "id": next(self._request_ids)}
        with socket.socket(socket.AF_UNIX) as channel:
            channel.settimeout(timeout)
            channel.connect(str(self._agent))
            channel.sendall(json.dumps(request).encode() + b"\n")
            for line in channel.makefile("rb"):
                if str(request["id"]).encode() in line:  # any other line answers a request that was given up
                    answer = json.loads(line)
                    if "error" in answer:
                        raise OSError(answer["error"]["desc"])
                    return answer["return"]
        raise OSError("the guest has ended")


@contextmanager
def booted():
    """Boot the image. What the guest writes to its disk lasts across its reboots, and is then thrown away."""
    with TemporaryDirectory(prefix="mcastd-guest-") as directory:
        agent = Path(directory, "agent.sock")
        command = [
            *("setpriv", "--pdeathsig", "KILL", "qemu-system-x86_64", "-accel", "tcg", "-cpu", "qemu64", "-m", "2048"),
            *("-nodefaults", "-nic", "none", "-display", "none", "-serial", f"file:{CONSOLE.name}"),
            *("-kernel", "vmlinuz", "-append", _KERNEL_OPTIONS, "-device", "nvme,serial=1"),
            *("-drive", "file=root.img,format=raw,if=none,id=root,snapshot=on", "-device", "nvme-ns,drive=root"),
            *("-drive", "file=files.img,format=raw,if=none,id=files,snapshot=on", "-device", "nvme-ns,drive=files"),
            *("-device", "virtio-rng-pci", "-device", "virtio-serial-pci"),
            *("-chardev", f"socket,id=agent,path={agent},server=on,wait=off"),
            *("-device", "virtserialport,chardev=agent,name=agent"),
        ]
        with subprocess.Popen(command, cwd=IMAGES, stdin=subprocess.DEVNULL) as qemu:
            try:
                until(lambda: agent.exists() or qemu.poll() is not None, "QEMU starts")
                assert qemu.poll() is None, "QEMU did not start"
                machine = Machine(agent)
                machine.finish_booting()
                yield machine
            finally:
                qemu.kill()

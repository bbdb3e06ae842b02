"""The two commands as processes, with no switch."""

import os
import socket
import subprocess
import sys

MCASTD = [sys.executable, "-m", "mcastd.cli.mcastd"]
MCASTCTL = [sys.executable, "-m", "mcastd.cli.mcastctl"]


def run(*command):
    return subprocess.run(list(map(str, command)), capture_output=True, text=True, timeout=60)


class Service:
    """Plays systemd's part."""

    def __init__(self, directory):
        self.directory = directory
        self.socket = directory / "api.sock"
        self.config = directory / "mcastd.toml"
        with socket.create_server(("127.0.0.1", 0)) as free:
            self.port = free.getsockname()[1]
        self.config.write_text(
            f'openflow.listen = ["127.0.0.1:{self.port}"]\napi.socket = "{self.socket}"\nstate.dir = "{directory}"\n'
            'switch = [{dpid = "0x1", name = "[red]s1"}]'
        )
        self.notices = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        self.notices.bind(str(directory / "notify"))
        self.notices.settimeout(30)

    def start(self, *prefix, stdin=None, stderr=subprocess.PIPE):
        environment = {**os.environ, "NOTIFY_SOCKET": self.notices.getsockname(), "WATCHDOG_USEC": "600000"}
        self.process = subprocess.Popen(
            [*prefix, *MCASTD, "--config", self.config], env=environment, stdin=stdin, stderr=stderr
        )
        self.awaits("READY=1")

    def awaits(self, notice):
        while self.notices.recv(100).decode() != notice:
            pass

    def stop(self, how):
        self.process.send_signal(how)
        return self.process.communicate(timeout=30)[1].decode()

    def http(self, request):
        with socket.socket(socket.AF_UNIX) as client:
            client.settimeout(30)
            client.connect(str(self.socket))
            client.sendall(request + b" HTTP/1.0\r\n\r\n")
            head, _, body = client.makefile("rb").read().partition(b"\r\n\r\n")
        return int(head.split()[1]), body

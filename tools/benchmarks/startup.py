"""How long `mcastctl --json status` takes, against an interpreter that does nothing."""

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from socket import create_server
from statistics import median

import click

from mcastd.api.client import ApiError, get

_GOAL = 8


@click.command()
@click.option("--runs", default=60, type=click.IntRange(3), show_default=True, help="The two take turns.")
@click.option(
    "--venv",
    type=click.Path(exists=True, file_okay=False, path_type=Path),
    help="Measure the python and the mcastctl of this one instead.",
)
def startup(runs: int, venv: Path | None) -> None:
    """Time `mcastctl --json status` against `python -c pass`. Exits with 1 if it takes over 8 times as long."""
    programs = venv / "bin" if venv else Path(sys.executable).parent
    with _daemon() as socket:
        bare = [str(programs / "python"), "-c", "pass"]
        status = [str(programs / "mcastctl"), "--socket", str(socket), "--json", "status"]
        pairs = [(_seconds(bare), _seconds(status)) for _ in range(runs)]
    for name, pick in (("fastest", min), ("median", median)):
        floor, ours = (1000 * pick(times) for times in zip(*pairs, strict=True))
        click.echo(f"{name:8}python -c pass {floor:.1f} ms, mcastctl {ours:.1f} ms: {ours / floor:.1f} times as long")
    sys.exit(0 if ours <= _GOAL * floor else 1)


def _seconds(command: list[str]) -> float:
    began = time.perf_counter()
    subprocess.run(command, stdout=subprocess.DEVNULL, check=True)
    return time.perf_counter() - began


@contextmanager
def _daemon() -> Iterator[Path]:
    """On a free port, with no switches."""
    with tempfile.TemporaryDirectory() as directory:
        socket, config = Path(directory, "api.sock"), Path(directory, "mcastd.toml")
        paths = f"api.socket = {json.dumps(str(socket))}\nstate.dir = {json.dumps(directory)}"
        with create_server(("127.0.0.1", 0)) as free:
            config.write_text(f'openflow.listen = ["127.0.0.1:{free.getsockname()[1]}"]\n{paths}')
        command = sys.executable, "-m", "mcastd.cli.mcastd", "--config", config
        with subprocess.Popen(command, stderr=subprocess.PIPE) as daemon:
            try:
                while not _answers(socket):
                    if daemon.poll() is not None:
                        raise click.ClickException(daemon.communicate()[1].decode())
                    time.sleep(0.1)
                yield socket
            finally:
                daemon.terminate()


def _answers(socket: Path) -> bool:
    try:
        return bool(get(socket, "status"))
    except ApiError:
        return False

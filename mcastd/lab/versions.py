"""The versions of mcastd that tests and benchmarks can run: this one, and the last release, from git's history."""

import io
import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple
from zipfile import ZipFile

import mcastd

_RELEASED_COMMIT = "74e89108a37b24921828644dbf74e00faf191583"


class ReleaseMissingError(Exception):
    """The released commit can't be read, as in a shallow clone, or without git."""


class Version(NamedTuple):
    name: str
    directory: Path  # which holds the package mcastd

    def command(self, module: str, *arguments: str) -> list[str]:
        """Return the words that run one of this version's modules.

        PYTHONPATH comes before any installed mcastd, and the daemon's workers inherit it. Without -P, the working
        directory would come before both.
        """
        search_path = [str(self.directory)]
        if inherited := os.environ.get("PYTHONPATH"):
            search_path.append(inherited)
        return ["env", f"PYTHONPATH={os.pathsep.join(search_path)}", sys.executable, "-P", "-m", module, *arguments]


CURRENT = Version("current", Path(mcastd.__file__).resolve().parents[1])  # the code that this process has imported


@contextmanager
def released_version(commit: str = _RELEASED_COMMIT) -> Iterator[Version]:
    """Unpack a commit into a directory that lasts as long as the block. May raise ReleaseMissingError."""
    archive = _read_archive(commit)
    with TemporaryDirectory(prefix="mcastd-released-") as directory:
        archive.extractall(directory)
        yield Version(commit[:7], Path(directory))


def _read_archive(commit: str) -> ZipFile:
    command = ["git", "-C", str(CURRENT.directory), "archive", "--format=zip", "--end-of-options", commit, "mcastd"]
    problem = f"the commit {commit[:7]} is not at hand"
    try:
        git = subprocess.run(command, capture_output=True)
    except FileNotFoundError:
        raise ReleaseMissingError(f"{problem}: git is not installed") from None
    if git.returncode:
        reason = git.stderr.decode(errors="replace").strip()
        raise ReleaseMissingError(f"{problem} ({reason}); it needs a clone with the whole history")
    return ZipFile(io.BytesIO(git.stdout))

"""The worker process: it finds trees and backups, one job at a time. A thread would hold the GIL against the loop.

It reads pickles from the socket that is its standard input, each behind its length, and answers the same way. A
topology comes once, and holds for the jobs that follow it. So does the name of a routing, which the worker answers when
it has imported all that it needs for that routing's jobs.
"""

import ctypes
import gc
import os
import pickle
import signal
import socket
import sys
import time
import traceback
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from mcastd.engine.algorithms.routing.interface import RoutingError
from mcastd.engine.algorithms.routing.plugin import Plugin
from mcastd.engine.jobs import Job, Lane, Result
from mcastd.model.topology import Topology

LENGTH_BYTES = 4
_NICENESS = 10
_PR_SET_PDEATHSIG = 1


def frame(value: object) -> bytes:
    """`value` as it goes over the socket: a pickle behind its length."""
    data = pickle.dumps(value)
    return len(data).to_bytes(LENGTH_BYTES) + data


def with_topology(job: Job, topology: Topology) -> Job:
    """The job with another topology in its request, since topologies are sent apart from jobs."""
    return job._replace(request=job.request._replace(topology=topology))


def answer(job: Job, clock: Callable[[], float]) -> Result | str:
    """Run a job. Returns its result, or why there is none."""
    try:
        return job.run(clock)
    except RoutingError as error:
        return str(error)
    except Exception as error:  # its stderr goes nowhere, since a user's function may print there
        return f"internal error: {error!r:.300} in {traceback.extract_tb(error.__traceback__)[-1].name}"


def _load(routing: str) -> None:
    """Import a user's function. If that fails, each job that needs it says why."""
    if Lane.of(routing) is Lane.USERS:
        with suppress(RoutingError):
            Plugin(routing).load()


def main(parent: int) -> None:
    """Answer jobs until the socket closes or the daemon, whose process ID is `parent`, ends."""
    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)  # even while a user's function hangs
    if os.getppid() != parent:
        return
    os.nice(_NICENESS)
    with suppress(OSError):  # where Linux shares the CPU between sessions, niceness counts only within one
        Path("/proc/self/autogroup").write_text(str(_NICENESS))
    sys.path.append(os.getcwd())
    channel = socket.socket(fileno=os.dup(0))
    channel.setblocking(True)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    incoming = channel.makefile("rb")
    topology = Topology()
    gc.freeze()
    while length := int.from_bytes(incoming.read(LENGTH_BYTES)):
        match pickle.loads(incoming.read(length)):
            case Topology() as topology:
                pass
            case str() as routing:
                _load(routing)
                channel.sendall(frame(routing))
            case job:
                # The budget counts CPU time, so that a busy machine makes a search slower rather than worse.
                result = answer(with_topology(job, topology), time.process_time)
                channel.sendall(frame(result))


if __name__ == "__main__":
    main(int(sys.argv[1]))

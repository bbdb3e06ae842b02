"""Keeps one worker process alive, and passes it the jobs of its lane."""

import asyncio
import os
import pickle
import signal
import socket
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress
from time import monotonic
from typing import Any

from mcastd.controller.controller import Controller
from mcastd.daemon import worker
from mcastd.daemon.worker_measurements import with_link_state
from mcastd.engine.algorithms.routing.interface import patience
from mcastd.engine.jobs import Job, Lane
from mcastd.model.topology import Topology

_FIRST_PAUSE, _LONGEST_PAUSE = 0.5, 30.0  # before a new worker; it doubles while none gives an answer
_STOP_TIME = 0.005  # enough for a join or a failover
_IMPORT_TIME = 120.0  # for a worker to start, or to import a user's function, on a machine that is busy booting
_BUILT_IN = "steiner"  # stands for every routing in the lane that runs no user's function


class WorkerLink:
    """Owns one lane's worker process, and the one job that the worker is running, if any."""

    def __init__(self, controller: Callable[[], Controller], lane: Lane, on_result: Callable[[], None]) -> None:
        """A job's answer goes to the controller that gave it out, unless that has been replaced since."""
        self.needed = asyncio.Event()
        self._job_owner: Controller | None = None
        self._controller = controller
        self._lane = lane
        self._on_result = on_result
        self._pause = _FIRST_PAUSE
        self._next: asyncio.Future[Job] | None = None  # set while the worker waits for a job
        self._searching: asyncio.subprocess.Process | None = None
        self._may_stop_at = 0.0

    def offer_work(self) -> None:
        if self._next and not self._next.done() and (job := self._controller().take_job(self._lane)):
            self._job_owner = self._controller()
            if self._lane is Lane.USERS:
                job = with_link_state(job, self._job_owner.queries)
            self._next.set_result(job)

    def give_way(self, now: float) -> None:
        """Stop a search for a moment, because a switch has spoken. On few cores, priority alone is not enough."""
        if self._searching and now >= self._may_stop_at:
            self._may_stop_at = now + 2 * _STOP_TIME  # so that it always keeps half of its time
            _signal(self._searching, signal.SIGSTOP)
            asyncio.get_running_loop().call_later(_STOP_TIME, _signal, self._searching, signal.SIGCONT)

    async def run(self) -> None:
        await self.needed.wait()
        while True:
            try:
                reason = await self._run_one_worker()
            except OSError as error:
                reason = f"cannot be started: {error.strerror}"
            except Exception as error:
                asyncio.get_running_loop().call_exception_handler({"message": "a job failed", "exception": error})
                reason = "was stopped after an internal error"
            self._job_owner = None
            self._controller().on_worker_lost(self._lane, reason, monotonic())
            self._on_result()
            await asyncio.sleep(self._pause)
            self._pause = min(2 * self._pause, _LONGEST_PAUSE)

    async def _run_one_worker(self) -> str:
        """Start a worker, and give it jobs until it fails. Return how it ended."""
        ours, theirs = socket.socketpair()
        with ours, theirs:
            process = await asyncio.create_subprocess_exec(
                *(sys.executable, "-P", "-m", worker.__name__, str(os.getpid())),
                stdin=theirs.fileno(),
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                start_new_session=True,
            )
            theirs.close()
            reader, writer = await asyncio.open_unix_connection(sock=ours.dup())
        exited = asyncio.ensure_future(process.wait())
        talk = asyncio.ensure_future(self._talk(process, reader, writer))
        try:
            await asyncio.wait([exited, talk], return_when=asyncio.FIRST_COMPLETED)
            overdue = talk.result() if talk.done() else None
        finally:
            talk.cancel()
            self._next = self._searching = None
            writer.transport.abort()
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)  # with whatever a user's function started
            await exited
        return f"was stopped, since {overdue} took too long" if overdue else f"died with status {process.returncode}"

    async def _talk(
        self, process: asyncio.subprocess.Process, reader: asyncio.StreamReader, writer: asyncio.StreamWriter
    ) -> str | None:
        """Pass jobs to the worker until it fails. Returns what it hung in, or None if it went away."""
        sent: Topology | None = None
        loaded: set[str] = set()
        while True:
            self._next = asyncio.get_running_loop().create_future()
            self.offer_work()
            job = await self._next
            self._searching = process
            routing = job.routing if self._lane is Lane.USERS else _BUILT_IN
            step = "its imports"
            try:
                if routing not in loaded:
                    writer.write(worker.frame(routing))
                    await _read_answer(reader, _IMPORT_TIME)
                    loaded.add(routing)
                step = "its job"
                if job.request.topology is not sent:
                    sent = job.request.topology
                    writer.write(worker.frame(sent))
                writer.write(worker.frame(worker.with_topology(job, Topology())))
                answer = await _read_answer(reader, patience(job.request.budget))
            except TimeoutError:
                return step
            except (asyncio.IncompleteReadError, OSError):
                return None
            self._searching = None
            self._pause = _FIRST_PAUSE
            owner = self._job_owner
            self._job_owner = None
            if owner is self._controller():
                owner.on_answer(self._lane, answer, monotonic())
            del owner
            self._on_result()


async def _read_answer(reader: asyncio.StreamReader, seconds: float) -> Any:
    """Read the worker's next answer. Raises TimeoutError if that takes longer than `seconds`."""
    async with asyncio.timeout(seconds):
        length = int.from_bytes(await reader.readexactly(worker.LENGTH_BYTES))
        return pickle.loads(await reader.readexactly(length))


def _signal(process: asyncio.subprocess.Process, number: signal.Signals) -> None:
    with suppress(ProcessLookupError):
        process.send_signal(number)

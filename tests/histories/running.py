"""Playing a history, with all of its checks."""

import traceback
from pathlib import Path
from typing import NamedTuple

from structlog.testing import capture_logs

from tests.histories import channels, checks, detours, experiments, health, hypervisors, operations  # noqa: F401, since importing them fills the registry
from tests.histories.history import CheckError
from tests.histories.registry import OPERATIONS
from tests.histories.resting import come_to_rest
from tests.histories.scene import Scene
from tests.support.world import OWN_FAULTS


class Failure(NamedTuple):
    kind: str
    played: int  # how many operations had begun
    error: Exception

    def __str__(self):
        detail = self.error.detail if isinstance(self.error, CheckError) else self.error
        return f"{self.kind}: {detail}"


def play(history, after_each=lambda scene, operation: None):
    """Play a history, and return its scene. A failed check raises, as does any exception of the daemon's."""
    with capture_logs() as logs:
        scene = Scene.of(history)
        scene.logs = logs
        scene.world.after_each_change = lambda: _make_checks(scene, checks.AFTER_EACH_FLOW_MOD)
        scene.start_daemon()
        come_to_rest(scene)
        for operation in history.operations:
            _play_operation(scene, *operation)
            after_each(scene, operation)
    return scene


def find_failure(history):
    """Play a history, and return how it fails, or None."""
    finished = []
    try:
        play(history, lambda scene, operation: finished.append(operation))
    except Exception as error:
        return Failure(_kind_of(error), len(finished) + 1, error)
    return None


def _play_operation(scene, name, *arguments):
    operation = OPERATIONS[name]
    scene.operations.add(name)
    if not operation.is_experiment:
        scene.is_at_rest = False
        scene.recent.operations.add(name)
    operation.play(scene, *arguments)
    scene.note_changes()
    _check_own_faults(scene)
    scene.world.check_tables()
    _make_checks(scene, checks.AFTER_EACH_OPERATION)


def _check_own_faults(scene):
    for line in scene.logs:
        if line["event"] in OWN_FAULTS:
            lines = line.get("traceback", line.get("owner")).splitlines()
            raise CheckError(f"{line['event']}: {line.get('task', '')}", "\n".join(lines[::-1][:12]))


def _make_checks(scene, wanted):
    for check in wanted:
        check(scene)


def _kind_of(error):
    """A check's name, or for any other exception, its type and where it was raised."""
    if isinstance(error, CheckError):
        return error.kind
    frame = traceback.extract_tb(error.__traceback__)[-1]
    return f"{type(error).__name__} in {Path(frame.filename).name}, {frame.name}"

"""Trying several futures of one World, which is far quicker than building it again for each."""

import multiprocessing

from tests.support.world import OWN_FAULTS


def passes_in_a_fork(logs, check, *arguments):
    """Call `check` in a copy of this process, so that it changes nothing here. A failure's traceback goes to stderr.

    As in any test, it also fails if the controller logs a fault of its own. `logs` is the fixture.
    """

    def run():
        check(*arguments)
        faults = [line for line in logs if line["event"] in OWN_FAULTS]
        assert not faults, faults[0].get("traceback", faults[0])

    process = multiprocessing.get_context("fork").Process(target=run, daemon=True)
    process.start()
    process.join()
    return process.exitcode == 0

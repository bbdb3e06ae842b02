"""Play many seeds and name those that fail, or shrink one."""

import argparse
import gc
import sys
import time
import traceback

from tests.histories.generating import FEATURES, Draw, generate, parse_seeds
from tests.histories.running import find_failure
from tests.histories.shrinking import report, shrink


def play_seeds(seeds):
    start = time.process_time()
    failed = 0
    for seed in seeds:
        if failure := find_failure(generate(seed)):
            failed += 1
            print(f"{seed}: {str(failure)[:200]}", flush=True)
    mean = (time.process_time() - start) / max(len(seeds), 1)
    print(f"{failed} of {len(seeds)} seeds failed; {mean:.2f} s of CPU a seed", file=sys.stderr)
    return failed


def shrink_seed(seed):
    history = generate(seed)
    failure = find_failure(history)
    if failure is None:
        print(f"seed {seed} passes")
        return False
    history, failure = shrink(history, failure)
    traceback.print_exception(failure.error)
    print(report(history, failure))
    return True


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.histories", description=__doc__)
    choice = parser.add_mutually_exclusive_group(required=True)
    choice.add_argument("seeds", nargs="?", type=parse_seeds, help="a count, or a range such as 0-199")
    choice.add_argument("--shrink", type=int, metavar="SEED", help="print a short history that fails as this seed does")
    features = [*FEATURES, "relays", "outages"]
    parser.add_argument("--only", choices=features, metavar="FEATURE", help="play only the seeds that have a feature")
    arguments = parser.parse_args()
    if arguments.seeds and arguments.only:
        arguments.seeds = [seed for seed in arguments.seeds if Draw(seed).has(arguments.only)]
    gc.freeze()
    gc.set_threshold(50_000)
    failed = play_seeds(arguments.seeds) if arguments.shrink is None else shrink_seed(arguments.shrink)
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())

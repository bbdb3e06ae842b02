from importlib import import_module

import click

_NAMES = (
    "alarms balance bonds booking busy churn continuity cost coverage cuts delay domains dual entries failover"
    " flood graft joins latency map migration scale silent startup swaps takeover turns"
)

if __name__ == "__main__":
    commands = [getattr(import_module(f"tools.benchmarks.{name}"), name) for name in _NAMES.split()]
    click.Group(commands=commands)(prog_name="tools/benchmark")

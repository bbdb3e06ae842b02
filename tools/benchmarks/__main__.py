import click

from tools.benchmarks.cuts import cuts
from tools.benchmarks.latency import latency

click.Group(commands=[cuts, latency])(prog_name="tools/benchmark")

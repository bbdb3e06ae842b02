import click

from tools.benchmarks.busy import busy
from tools.benchmarks.churn import churn
from tools.benchmarks.cost import cost
from tools.benchmarks.coverage import coverage
from tools.benchmarks.cuts import cuts
from tools.benchmarks.failover import failover
from tools.benchmarks.flood import flood
from tools.benchmarks.graft import graft
from tools.benchmarks.latency import latency
from tools.benchmarks.silent import silent
from tools.benchmarks.swaps import swaps

click.Group(commands=[busy, churn, cost, coverage, cuts, failover, flood, graft, latency, silent, swaps])(
    prog_name="tools/benchmark"
)

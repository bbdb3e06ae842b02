"""A short soak, and proof that each of its checks can fail."""

import subprocess
import sys

import pytest

from mcastd.lab import shapes
from mcastd.lab.processes import until
from tools.soaking import memory
from tools.soaking.schedule import soak
from tools.soaking.strays import strays

GROUP = "239.1.1.1"


@pytest.mark.ovs
async def test_a_short_soak(net):
    said = []
    assert await soak(net, 14, 1, said.append) == []
    assert all(kind in said[-2] for kind in ("joins", "leaves", "cuts", "switch restarts", "daemon kills"))


@pytest.mark.ovs
async def test_the_soak_sees_entries_that_are_stray_or_missing(net):
    await net.start(shapes.ring(3), config='[openflow]\naudit_interval = "1h"\n')
    viewer = await net.hosts["h2"].join(GROUP)
    async with net.hosts["h1"].sending(GROUP, 100) as stream:
        await viewer.receives(stream)
    await net.daemon.settles()
    assert await strays(net) == []
    await net.ovs.ofctl("add-flow", "s3", "table=2,in_port=s3-s1,dl_src=0e:6d:63:00:00:00,actions=output:s3-s2")
    await net.ovs.ofctl("add-meter", "s3", "meter=7,kbps,band=type=drop,rate=1")
    await net.ovs.ofctl("del-flows", "s2", "table=3,ip")
    assert await strays(net) == [
        "stray on s3: tree 0e:6d:63:00:00:00 from s3-s1 to s3-s2",
        "stray on s3: meter 7",
        f"missing on s2: deliver 10.0.0.1 {GROUP} to s2-h2",
    ]


async def test_the_soak_sees_memory_grow_but_not_warm_up():
    grower = "import sys; kept = [b'x' * (4 << 20) for _ in sys.stdin]"
    with subprocess.Popen([sys.executable, "-c", grower], stdin=subprocess.PIPE, bufsize=0) as process:
        before = memory.footprint(process.pid)
        process.stdin.write(b"\n" * 5)
        await until(lambda: memory.footprint(process.pid) > before + 16_000, "its footprint shows what it keeps")
    assert not memory.trend([80_000 + 2 * step for step in range(2400)]).is_flat
    assert memory.trend([min(80_000, 60_000 + 50 * step) for step in range(2400)]).is_flat

"""The planner on an export of the real fabric."""

import json

import pytest

from mcastd.lab import shapes
from mcastd.lab.processes import until

pytestmark = pytest.mark.ovs

# Shortest paths to s2 and s3 cost 16.5, and the cheapest tree 11.5.
WEIGHTS = {(1, 2): 10, (2, 3): 5, (3, 4): 3.5, (1, 4): 3}


async def test_plan_on_the_export_gives_the_daemons_own_cost(net, tmp_path):
    config = "".join(f'[[link]]\nbetween = ["s{a}", "s{b}"]\nweight = {w}\n' for (a, b), w in WEIGHTS.items())
    await net.start(shapes.from_links(*WEIGHTS), config=config)
    viewers = [await net.hosts[name].join("239.1.1.1") for name in ("h2", "h3")]
    async with net.hosts["h1"].sending("239.1.1.1", rate=100) as stream:
        for viewer in viewers:
            await viewer.receives(stream)
        (tmp_path / "fabric.graphml").write_text(await net.daemon.ctl("export"))
        words = "plan", str(tmp_path / "fabric.graphml"), "--root", "s1", "--receivers", "s2,s3", "--json"
        (planned,) = json.loads(await net.daemon.ctl(*words))["trees"]
        assert (planned["cost"], planned["links"]) == (11.5, [["s1", "s4"], ["s4", "s3"], ["s3", "s2"]])

        async def has_the_same_cost():
            (live,) = await net.daemon.get("streams")
            return live["trees"][0]["cost"] == planned["cost"]

        await until(has_the_same_cost, "the daemon's tree costs what the planned one does")

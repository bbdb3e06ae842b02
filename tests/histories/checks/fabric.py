"""The daemon's picture of switches, links and ports is the real one."""

from tests.histories.config import switch_name
from tests.histories.history import require, require_equal


def check_switches(survey):
    scene = survey.scene
    rows = scene.world.view("switches")
    listed = {row["name"] for row in rows if row["connected"]}
    real = {switch_name(scene.policy.config, switch) for switch in scene.world.switches}
    require_equal(listed, real, "wrong switches")
    require(not any(row["full"] for row in rows), "switch stays full")


def check_links(survey):
    listed = {frozenset(ends) for ends in survey.links}
    real = {frozenset(ends) for ends in survey.scene.working_cables()}
    require_equal(listed, real, "wrong links")


def check_edges(survey):
    scene = survey.scene
    for host in scene.online_hosts():
        row = survey.ports.get(host.place, {})
        found = row.get("port"), row.get("kind"), row.get("up")
        require(found == (scene.port_name(host.place), "edge", True), "host's port is no edge", (host.name, found))
        access = scene.port_policy(host.place).access
        require(row["access"] == access, "port has another's policy", (row["port"], row["access"]))

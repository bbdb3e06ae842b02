"""The daemon logs no fault of its own."""

from tests.histories.history import require


def check_logs(scene):
    for line in scene.logs:
        event = line["event"]
        require(event not in ("task failed", "routing failed"), f"logged {event}", line)
        require(_is_excused(scene, line.get("error")), f"logged {event}", line)
        if event == "switch has no detours":
            require("replace_switch" in scene.operations, f"logged {event}", line)
        if event == "packet ignored":
            require("VLAN" in line["reason"], "logged packet ignored", line)
    scene.logs.clear()


def _is_excused(scene, error):
    """A switch that can't set the arrival port refuses the groups of the one that it replaces, and so their flows."""
    if error is None or "TABLE_FULL" in error:
        return True
    is_lacking = not all(switch.sets_in_port for switch in scene.world.switches.values())
    return "BAD_OUT_GROUP" in error and is_lacking and "replace_switch" in scene.operations

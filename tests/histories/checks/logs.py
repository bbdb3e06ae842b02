"""The daemon logs no fault of its own."""

from tests.histories.history import require


def check_logs(scene):
    for line in scene.logs:
        event = line["event"]
        require(event not in ("task failed", "routing failed"), f"logged {event}", line)
        require("TABLE_FULL" in line.get("error", "TABLE_FULL"), f"logged {event}", line)
        if event == "switch has no detours":
            require("replace_switch" in scene.operations, f"logged {event}", line)
        if event == "packet ignored":
            require("VLAN" in line["reason"], "logged packet ignored", line)
    scene.logs.clear()

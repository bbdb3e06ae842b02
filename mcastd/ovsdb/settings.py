"""The settings of Open vSwitch that mcastd needs, as arguments of ovs-vsctl. The README gives the same."""

import json

BRIDGE_SETTINGS = "protocols=OpenFlow13", "fail_mode=secure", "other_config:disable-in-band=true"
# By default ovsdb-server waits up to 8 s before it calls again, and new ports would wait with it.
# An in-band manager adds hidden flows to the machine's other bridges.
MANAGER_SETTINGS = "max_backoff=1000", "connection_mode=out-of-band"


def add_manager(target: str) -> list[str]:
    """Return the arguments that add a manager. Unlike `set-manager`, they keep those that there are."""
    create = ["--", "--id=@manager", "create", "manager", f"target={json.dumps(target)}", *MANAGER_SETTINGS]
    return [*create, "--", "add", "open_vswitch", ".", "manager_options", "@manager"]

"""What a switch needs to know in order to attach to this daemon. `mcastctl adopt` asks for it."""

from mcastd.controller.queries import Queries
from mcastd.model.ports import format_dpid
from mcastd.ovsdb.targets import own_controllers, own_managers
from mcastd.views.values import Row


def setup(queries: Queries) -> Row:
    config = queries.config
    return {
        "controllers": [str(target) for target in own_controllers(config)],
        "managers": [str(target) for target in own_managers(config)],
        "allowed_dpids": [format_dpid(switch) for switch in config.openflow.allowed_dpids],
        "bridges": [format_dpid(bridge.switch) for bridge in queries.bridges() if bridge.is_current],
    }

"""The databases of in-memory switches."""

from mcastd.model.database import BridgeRow, PortRow, VlanMode
from mcastd.model.vlans import VlanSet

OVSDB = '[ovsdb]\nconnect = ["unix:/nonexistent/db.sock"]\n'


def vlans(mode=None, tag=None, trunks=None):
    """The columns as `ovs-vsctl set port` takes them."""
    vlan_mode = VlanMode(mode or ("access" if tag else "trunk"))
    return {"vlan_mode": vlan_mode, "tag": tag, "trunks": trunks and VlanSet(vlan or None for vlan in trunks)}


class Database:
    """Tells the controller of every port when it is asked to. A new controller is given what was last told."""

    def __init__(self, world):
        self.columns = {}  # by place
        self._world = world

    def set(self, place, **columns):
        self.columns.setdefault(place, {}).update(columns)

    def tell(self):
        world = self._world
        for number, switch in world.switches.items():
            rows = {n: self._row((number, n), port) for n, port in switch.ports.items()}
            bridge = BridgeRow(number, f"s{number}", rows)
            if bridge != world.bridges.get(number):
                world.bridges[number] = bridge
                world.controller.on_bridge(bridge, world.now)

    def _row(self, place, port):
        return PortRow(**{"name": port.name.decode(), **self.columns.get(place, {})})

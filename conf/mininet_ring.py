"""For `mn --custom`: a ring of switches, and hosts that can send and receive multicast on OVS's userspace datapath."""

from mininet.node import Host
from mininet.topo import Topo


class Ring(Topo):
    def build(self, size: int = 4) -> None:
        switches = [self.addSwitch(f"s{number}") for number in range(1, size + 1)]
        for number, switch in enumerate(switches, start=1):
            self.addLink(self.addHost(f"h{number}"), switch)
            self.addLink(switch, switches[number % size])


class MulticastHost(Host):
    def config(self, **options: object) -> object:
        result = super().config(**options)
        self.cmd(f"ip route add 224.0.0.0/4 dev {self.defaultIntf()}; ethtool -K {self.defaultIntf()} tx off")
        return result


topos = {"ring": Ring}
hosts = {"multicast": MulticastHost}

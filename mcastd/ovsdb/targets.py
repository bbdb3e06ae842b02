"""The targets that OVS calls, such as tcp:10.0.0.21:6653, and which of them lead to this daemon."""

from ipaddress import ip_address
from typing import NamedTuple

from mcastd.config.ovsdb import OVSDB_PORT, endpoint_with_default_port
from mcastd.config.sections import Config
from mcastd.config.values import Endpoint

OPENFLOW_PORT = 6653


class OvsTarget(NamedTuple):
    endpoint: Endpoint
    uses_tls: bool

    def __str__(self) -> str:
        return f"{'ssl' if self.uses_tls else 'tcp'}:{self.endpoint}"

    @property
    def is_wildcard(self) -> bool:
        """Whether it stands for every address of the daemon's machine."""
        return ip_address(self.endpoint.host).is_unspecified

    def on_loopback(self) -> "OvsTarget":
        """Return what a switch on the daemon's own machine should call."""
        if not self.is_wildcard:
            return self
        host = "::1" if ":" in self.endpoint.host else "127.0.0.1"
        return OvsTarget(Endpoint(host, self.endpoint.port), self.uses_tls)

    def answers(self, called: "OvsTarget") -> bool:
        """Return whether a call to `called` can end at this listener."""
        is_same_host = self.is_wildcard or self.endpoint.host == called.endpoint.host
        return is_same_host and self.endpoint.port == called.endpoint.port


def controller_target(text: str) -> OvsTarget | None:
    """Read a controller's target. Return None unless it is tcp: or ssl: with an IP address."""
    return _read(text, OPENFLOW_PORT)


def manager_target(text: str) -> OvsTarget | None:
    """Read a manager's target. Return None unless it is tcp: or ssl: with an IP address."""
    return _read(text, OVSDB_PORT)


def own_controllers(config: Config) -> list[OvsTarget]:
    """Return where the daemon listens for switches."""
    return [OvsTarget(endpoint, config.openflow.ca is not None) for endpoint in config.openflow.listen]


def own_managers(config: Config) -> list[OvsTarget]:
    """Return where the daemon listens for databases."""
    switches_use_tls = config.openflow.ca is not None
    return [OvsTarget(listener.endpoint, listener.is_secured(switches_use_tls)) for listener in config.ovsdb.listen]


def _read(text: str, default_port: int) -> OvsTarget | None:
    kind, _, address = text.partition(":")
    if kind not in ("tcp", "ssl"):
        return None
    try:
        return OvsTarget(endpoint_with_default_port(address, default_port), uses_tls=kind == "ssl")
    except ValueError:
        return None

"""The config's [ovsdb] section: how mcastd and the switches' databases reach each other."""

from pathlib import Path
from typing import Annotated, NamedTuple

from pydantic import PlainValidator

from mcastd.config import values
from mcastd.config.values import Endpoint, OneOrMore, Section

OVSDB_PORT = 6640


class Remote(NamedTuple):
    """A database for mcastd to call."""

    address: Endpoint | Path
    uses_tls: bool = False

    def __str__(self) -> str:
        if isinstance(self.address, Path):
            return f"unix:{self.address}"
        return f"{'ssl' if self.uses_tls else 'tcp'}:{self.address}"


class Listener(NamedTuple):
    """Where databases call mcastd."""

    endpoint: Endpoint
    uses_tls: bool | None = None  # None: as the switches' connections do

    def is_secured(self, switches_use_tls: bool) -> bool:
        return switches_use_tls if self.uses_tls is None else self.uses_tls


def _remote(value: object) -> Remote:
    kind, _, rest = str(value).strip().partition(":")
    kind = kind.lower()
    if kind == "unix":
        return Remote(values.socket_path(values.path(rest)))
    if kind in ("tcp", "ssl"):
        return Remote(endpoint_with_default_port(rest), uses_tls=kind == "ssl")
    raise ValueError(
        'expected a target like "unix:/run/openvswitch/db.sock", "tcp:10.0.0.1:6640" or "ssl:10.0.0.1"'
        + values.invisible_in(value)
    )


def _listener(value: object) -> Listener:
    if isinstance(value, str):
        kind, _, rest = value.strip().partition(":")
        kind = kind.lower()
        if kind in ("tcp", "ssl"):
            return Listener(endpoint_with_default_port(rest), uses_tls=kind == "ssl")
        return Listener(endpoint_with_default_port(value))
    raise ValueError('expected an address and a port, like "127.0.0.1:6640"')


def endpoint_with_default_port(text: str, port: int = OVSDB_PORT) -> Endpoint:
    """Read an address and a port. The port may be left out, as in OVS's own targets."""
    try:
        return values.endpoint(values.with_port(text, port))
    except ValueError:
        raise ValueError(
            'expected an IP address and a port, like "127.0.0.1:6640" or "[::1]:6640"' + values.invisible_in(text)
        ) from None


class OvsdbSection(Section):
    connect: OneOrMore[Annotated[Remote, PlainValidator(_remote)]] = []
    listen: OneOrMore[Annotated[Listener, PlainValidator(_listener)]] = []

    @property
    def is_used(self) -> bool:
        return bool(self.connect or self.listen)

"""The config's [nmos] section: the IS-04 registries to follow, and where their senders' SDP files may be."""

import re
from typing import Annotated

from pydantic import PlainValidator

from mcastd.config import values
from mcastd.config.values import CommaList, Section
from mcastd.model.prefixes import Prefix

_BASE_URL = re.compile(
    r"(?P<scheme>(?i:https?))://(?P<server>(?:\[[0-9a-fA-F:.]+\]|[\w.-]+)(?::(?P<port>[0-9]{1,5}))?)"
    r"(?P<prefix>(?:/[\w.~%-]+)*?)"  # of a reverse proxy
    r"(?:/x-nmos(?:/query(?:/v1\.[0-9]+)?)?)?/*",
    re.ASCII,
)


def _base_url(value: object) -> str:
    """A registry's URL, up to but without "/x-nmos"."""
    parts = _BASE_URL.fullmatch(value.strip()) if isinstance(value, str) else None
    if parts is None or not 0 < int(parts["port"] or 1) < 65536 or "/x-nmos" in parts["prefix"]:
        raise ValueError(f'expected the URL of a Query API, like "http://10.0.0.5:8080"{values.invisible_in(value)}')
    return f"{parts['scheme'].lower()}://{parts['server']}{parts['prefix']}"


class NmosSection(Section):
    query: CommaList[Annotated[str, PlainValidator(_base_url)]] = []
    # None: only the addresses of the registry that is being followed.
    allowed_networks: CommaList[Annotated[Prefix, PlainValidator(values.hosts)]] | None = None

    @property
    def is_used(self) -> bool:
        return bool(self.query)

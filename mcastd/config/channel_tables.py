"""A channel as a table of keys, which is how the config, a booking and the stored state all write it."""

from collections.abc import Callable
from typing import Annotated, Any, Self

from pydantic import AfterValidator, Field, PlainValidator, ValidationInfo, model_validator

from mcastd.config import values
from mcastd.config.group_ranges import read_groups
from mcastd.config.profile_keys import ProfileKeys
from mcastd.config.values import Flag, OneOrMore, Section
from mcastd.model.addresses import Address, Mac, format_address, format_mac, is_host_mac, parse_mac
from mcastd.model.channels import MAX_NAME_LENGTH, Channel, Feed, PortName
from mcastd.model.units import exact_rate

BARE_SWITCHES = "bare switches"  # a key of the validation context: whether from and to may leave out the port
_MAX_RECEIVERS = 4096  # of one leg


def _name(text: str) -> str:
    if not text or text != text.strip() or len(text) > MAX_NAME_LENGTH:
        raise ValueError(
            f"expected from 1 to {MAX_NAME_LENGTH} characters, with no space at either end" + values.invisible_in(text)
        )
    return text


def _group(value: object) -> Address:
    prefix, *more = read_groups(value)
    if more or prefix.num_addresses > 1:
        raise ValueError(f"expected one group, not the range {value}")
    return prefix.network_address.packed


def _port(value: object, info: ValidationInfo) -> PortName:
    if info.context and info.context.get(BARE_SWITCHES) and isinstance(value, str) and ":" not in value:
        value += ":out" if info.field_name == "to" else ":in"
    text = value if isinstance(value, str) else ""
    switch, _, port = text.partition(":")
    if not (switch.strip() and port.strip()):
        raise ValueError('expected SWITCH:PORT, like "s1:eth3"')
    return PortName(switch.strip(), port.strip())


def _mac(value: object) -> Mac:
    mac = parse_mac(str(value))
    if mac is None or not is_host_mac(mac):
        raise ValueError('expected the MAC address of a host, like "02:00:00:00:00:01"' + values.invisible_in(value))
    return mac


_Port = Annotated[PortName, PlainValidator(_port)]


class _SenderKeys(Section):
    source: Annotated[Address | None, PlainValidator(values.source)] = None
    sender: Annotated[PortName | None, PlainValidator(_port)] = Field(default=None, alias="from")
    mac: Annotated[Mac | None, PlainValidator(_mac)] = None


class _LegKeys(_SenderKeys):
    group: Annotated[Address | None, PlainValidator(_group)] = None
    vlan: Annotated[int | None, values.VLAN] = None
    to: OneOrMore[_Port] = Field(default=[], max_length=_MAX_RECEIVERS)

    def feed(self) -> Feed:
        """Return the leg. Raises ValueError if the keys contradict each other."""
        if self.group is None:
            raise ValueError("group is required")
        if self.source and len(self.source) != len(self.group):
            raise ValueError("source and group are of different IP versions")
        if self.sender in self.to:
            raise ValueError(f"{self.sender} is both from and to; a stream never returns to its sender's port")
        return Feed(self.group, self.source, self.vlan, self.sender, self.mac, tuple(dict.fromkeys(self.to)))


class ChannelSection(_LegKeys, ProfileKeys):
    """A `[[channel]]` entry."""

    name: Annotated[str, AfterValidator(_name)]
    legs: list[_LegKeys] = Field(default=[], min_length=1, max_length=2)
    standby: _SenderKeys | None = None
    on_air: Flag = True

    @model_validator(mode="after")
    def _is_a_channel(self) -> Self:
        self.channel("")
        return self

    def channel(self, place: str) -> Channel:
        """Return the channel, which messages say is at `place`. Raises ValueError if the keys contradict each other."""
        beside_legs = self.model_fields_set.intersection(_LegKeys.model_fields)
        if self.legs and beside_legs:
            key = min(_LegKeys.model_fields[name].alias or name for name in beside_legs)
            raise ValueError(f"with legs, {key} belongs in each leg")
        legs = tuple(leg.feed() for leg in self.legs or [self])
        if len(legs) == 2 and legs[0].overlaps(legs[1]):
            raise ValueError(f"both legs are on {legs[0]}; give each a group, a source or a vlan of its own")
        if len(legs) == 2 and self.protection == "dual":
            raise ValueError('it has both two legs and protection = "dual"; choose one')
        return Channel(self.name, legs, self.keys_set(), self._standby(legs), self.on_air, place)

    def _standby(self, legs: tuple[Feed, ...]) -> Feed | None:
        if self.standby is None:
            return None
        main = legs[0]
        source = self.standby.source
        if len(legs) > 1:
            raise ValueError("a standby is for a channel with one leg")
        if not (main.source and source) or source == main.source or len(source) != len(main.group):
            raise ValueError("the channel and its standby each need a source of their own, of the group's IP version")
        return main._replace(source=source, sender=self.standby.sender, mac=self.standby.mac)


def as_table(channel: Channel) -> dict[str, Any]:
    """Return the keys from which `ChannelSection` makes the same channel. They suit both TOML and JSON."""
    legs = list(map(_leg_table, channel.legs))
    table: dict[str, Any] = {"name": channel.name, **(legs[0] if len(legs) == 1 else {"legs": legs})}
    for key, value in channel.profile.items():
        table[key] = _AS_TEXT[key](value) if key in _AS_TEXT else value
    if channel.standby:
        table["standby"] = _sender_table(channel.standby)
    if not channel.on_air:
        table["on_air"] = False
    return table


def _leg_table(leg: Feed) -> dict[str, Any]:
    keys = {
        "group": format_address(leg.group),
        **_sender_table(leg),
        "vlan": leg.vlan,
        "to": list(map(str, leg.receivers)),
    }
    return {key: value for key, value in keys.items() if value}


def _sender_table(feed: Feed) -> dict[str, Any]:
    keys = {
        "source": feed.source and format_address(feed.source),
        "from": feed.sender and str(feed.sender),
        "mac": feed.mac and format_mac(feed.mac),
    }
    return {key: value for key, value in keys.items() if value}


def _duration_as_text(seconds: float) -> str:
    return f"{1000 * seconds:.9f}".rstrip("0").rstrip(".") + "ms"


def _share_as_text(share: float) -> str:
    return f"{100 * share:.9f}".rstrip("0").rstrip(".") + "%"


_AS_TEXT: dict[str, Callable[[Any], str]] = {
    "bandwidth": exact_rate,
    "max_delay": _duration_as_text,
    "max_skew": _duration_as_text,
    "threshold": _share_as_text,
    "max_threshold": _share_as_text,
}

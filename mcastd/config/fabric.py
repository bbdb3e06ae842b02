"""The config's entries about switches and links: `[[switch]]` and `[[link]]`."""

from typing import Annotated

from pydantic import AfterValidator, PlainValidator

from mcastd.config import values
from mcastd.config.values import Section, duration


class SwitchSection(Section):
    dpid: Annotated[int, PlainValidator(values.dpid)]
    name: Annotated[str, AfterValidator(values.name)]


class LinkSection(Section):
    between: Annotated[tuple[str, str], PlainValidator(values.two_ends)]
    weight: Annotated[float | None, PlainValidator(values.weight)] = None
    capacity: Annotated[int | None, PlainValidator(values.rate)] = None
    delay: Annotated[float | None, duration("0s", "1h")] = None
    risks: list[Annotated[str, AfterValidator(values.risk)]] = []

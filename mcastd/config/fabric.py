"""The config's entries about switches and links: `[[switch]]` and `[[link]]`."""

from collections.abc import Iterator, Sequence
from typing import Annotated

from pydantic import AfterValidator, PlainValidator

from mcastd.config import values
from mcastd.config.values import OneOrMore, Section, duration, one_of
from mcastd.model.planes import PLANES
from mcastd.model.ports import format_dpid

_Plane = Annotated[str | None, one_of(*PLANES)]


class SwitchSection(Section):
    dpid: Annotated[int, PlainValidator(values.dpid)]
    name: Annotated[str, AfterValidator(values.name)]
    plane: _Plane = None


class LinkSection(Section):
    between: Annotated[tuple[str, str], PlainValidator(values.two_ends)]
    weight: Annotated[float | None, PlainValidator(values.weight)] = None
    capacity: Annotated[int | None, PlainValidator(values.rate)] = None
    delay: Annotated[float | None, duration("0s", "1h")] = None
    risks: OneOrMore[Annotated[str, AfterValidator(values.label)]] = []
    plane: _Plane = None


def plane_conflicts(switches: Sequence[SwitchSection], links: Sequence[LinkSection]) -> Iterator[str]:
    """One message for each end of a link that is on a switch in the other plane."""
    by_name = {name: switch for switch in switches for name in (switch.name, format_dpid(switch.dpid))}
    for index, link in enumerate(links):
        for end in link.between:
            switch = by_name.get(end.partition(":")[0])
            if link.plane and switch and switch.plane not in (None, link.plane):
                yield (
                    f"link[{index}].plane: a {link.plane} link can't end on {switch.name}, which is in the "
                    f"{switch.plane} plane; leave out the plane of one of them"
                )

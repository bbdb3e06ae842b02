"""Which bookings the names in a request of `unbook` mean. A thread may run this."""

from collections.abc import Sequence
from typing import NamedTuple

from pydantic import Field

from mcastd.config.values import Section
from mcastd.diagnostics.requests import read_request
from mcastd.model.channels import MAX_CHANNELS, Lineup
from mcastd.views.naming import name_meant, names_near

_MAX_ADVISED = 20  # of the unknown names


class _Request(Section):
    names: list[str] = Field(min_length=1, max_length=MAX_CHANNELS)
    exact: bool = False  # the names come from a file, so one in another letter case is another show's


class Meant(NamedTuple):
    names: list[str]  # each as its channel spells it, or else as it was given
    near: dict[str, list[str]]  # for a name that is not booked, the bookings with a name like it


def read_names(body: object, lineups: Sequence[Lineup], booked: Lineup) -> Meant:
    """Return the bookings that a request means. Raises RequestError for a bad request, or an ambiguous name."""
    request = read_request(_Request, body)
    names = request.names
    if not request.exact:
        names = [name_meant(typed, lineups) or typed for typed in names]
    names = list(dict.fromkeys(names))
    unknown = [name for name in names if booked.get(name) is None]
    others = {name: names_near(name, [booked]) for name in unknown[:_MAX_ADVISED]}
    return Meant(names, {name: [other for other in near if other not in names] for name, near in others.items()})

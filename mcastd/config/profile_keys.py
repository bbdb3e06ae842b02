"""The keys that say how streams are carried, which a `[[profile]]` and a `[[channel]]` share."""

from math import inf
from typing import Annotated, Any

from pydantic import AfterValidator, PlainValidator

from mcastd.config import values
from mcastd.config.values import Flag, Section, duration, one_of, whole
from mcastd.model.profiles import DISJOINT, PROTECTIONS, Profile


class ProfileKeys(Section):
    routing: Annotated[str, AfterValidator(values.routing)] = "steiner"
    pinned: Flag = False
    protection: Annotated[str, one_of(*PROTECTIONS)] = "backup"
    bandwidth: Annotated[int, PlainValidator(values.rate)] = 0
    priority: Annotated[int, whole(-(2**31), 2**31 - 1)] = 0
    max_delay: Annotated[float, duration("1us", "1h")] = inf
    dscp: Annotated[int | None, PlainValidator(values.dscp)] = None
    queue: Annotated[int | None, whole(0, 2**32 - 2)] = None
    threshold: Annotated[float, PlainValidator(values.share)] = 0.1
    max_threshold: Annotated[float, PlainValidator(values.share)] = 1.0
    disjoint: Annotated[str, one_of(*DISJOINT)] = "links"
    max_skew: Annotated[float, duration("1us", "1h")] = inf

    def keys_set(self) -> dict[str, Any]:
        """Return the fields of `Profile` that the entry sets."""
        return {key: getattr(self, key) for key in Profile.__dataclass_fields__ if key in self.model_fields_set}

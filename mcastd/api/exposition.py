"""Metrics in Prometheus's text format, a few samples at a time."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from prometheus_client import Metric, generate_latest

_SAMPLES = 16


class _Some(NamedTuple):
    family: Metric

    def collect(self) -> list[Metric]:
        return [self.family]


def exposition(families: Iterable[Metric | None]) -> Iterator[str]:
    """A None among the families is a pause."""
    for family in families:
        if family is None:
            yield ""
            continue
        for start in range(0, len(family.samples) or 1, _SAMPLES):
            part = Metric(family.name, family.documentation, family.type)
            part.samples = [s for s in family.samples[start : start + _SAMPLES] if not s.name.endswith("_created")]
            text = generate_latest(_Some(part)).decode()
            yield text.split("\n", 2)[2] if start else text  # HELP and TYPE come only once

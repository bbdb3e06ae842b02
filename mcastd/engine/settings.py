"""What the config says about the engine as a whole."""

from dataclasses import dataclass

MAX_BACKUPS = 16


@dataclass(frozen=True, slots=True)
class SearchSettings:
    """When a better tree is looked for, and when it is worth a swap."""

    enabled: bool = True
    budget: float = 0.025
    min_gain: float = 0.01
    min_interval: float = 1.0
    max_impact: float = 1.0
    seed: int = 0


@dataclass(frozen=True, slots=True)
class EngineSettings:
    search: SearchSettings = SearchSettings()
    max_backups: int = 4
    unicast_share: float = 0  # of each capacity, which streams can't reserve

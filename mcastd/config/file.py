"""Loading the config file, at a start and for a reload."""

import os
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path

from mcastd.config.conflicts import conflicts
from mcastd.config.paths import SYSTEM_CONFIG
from mcastd.config.sections import Config
from mcastd.config.toml_file import ConfigError, TomlFile
from mcastd.model.channels import Channel, Lineup, describe_clash

__all__ = ["ConfigError", "find_config", "load_config", "parse_config", "reload_config"]

_MAX_CONFLICTS = 10_000  # that are looked for: each of N entries can conflict with each of N others
# What a reload can't change: whole sections, and keys of [openflow].
_FIXED_SECTIONS = "api", "state", "cluster", "ovsdb"
_FIXED_OPENFLOW = "listen", "connect", "first_table", "certificate", "key", "ca"


def load_config(path: Path) -> Config:
    """Read and check a file. Raises ConfigError with its problems."""
    return parse_config(TomlFile.read(path))


def parse_config(file: TomlFile) -> Config:
    """Check a file that has been read. Raises ConfigError with its problems."""
    config = file.validate(Config)
    _check(file, config)
    return config


def find_config(named: Path | None) -> Path | None:
    """The file that was named, or else the system's if it exists."""
    return named or (SYSTEM_CONFIG if os.path.lexists(SYSTEM_CONFIG) else None)


def reload_config(named: Path | None, running: Config, booked: Iterable[Channel] = ()) -> tuple[Config, list[str]]:
    """Read the config again, but keep the running values of the keys that need a restart.

    Returns that config, and those of these keys that the file would change. A channel that clashes with one that is
    `booked` is a fault.
    """
    path = find_config(named)
    file = TomlFile.read(path) if path else TomlFile(SYSTEM_CONFIG, "")
    new = parse_config(file)
    if problems := list(_new_clashes(new, running, booked)):
        raise file.error(problems)
    held = [
        f"openflow.{key}" for key in _FIXED_OPENFLOW if getattr(new.openflow, key) != getattr(running.openflow, key)
    ]
    for name in _FIXED_SECTIONS:
        before = dict(getattr(running, name) or {})
        after = dict(getattr(new, name) or {})
        held += [f"{name}.{key}" for key in before | after if before.get(key) != after.get(key)]
    if held:
        kept = {name: getattr(running, name) for name in _FIXED_SECTIONS}
        kept_keys = {key: getattr(running.openflow, key) for key in _FIXED_OPENFLOW}
        kept["openflow"] = new.openflow.model_copy(update=kept_keys)
        new = new.model_copy(update=kept)
        _check(file, new, f"that is, until a restart applies {', '.join(held)}")
    return new, held


def _new_clashes(new: Config, running: Config, booked: Iterable[Channel]) -> Iterator[str]:
    """One message for each booking that a new or changed channel would override."""
    unchanged = Lineup(running.all_channels())
    fresh = Lineup(channel for channel in new.all_channels() if unchanged.get(channel.name) != channel)
    for channel in booked:
        yield from (f"{describe_clash(rival, channel)}; unbook that first" for rival in fresh.rivals(channel))


def _check(file: TomlFile, config: Config, *notes: str) -> None:
    """Raise ConfigError if keys that are each valid conflict. `notes` are added after the problems."""
    if problems := list(islice(conflicts(config), _MAX_CONFLICTS)):
        raise file.error([*problems, *notes], may_be_more=len(problems) == _MAX_CONFLICTS)

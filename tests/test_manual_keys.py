"""The manual's tables of config keys have each key of the code once, with the code's default."""

import re
import tomllib
from collections import Counter
from math import inf
from pathlib import Path
from typing import get_args

from pydantic import TypeAdapter

from mcastd.config.channel_tables import ChannelSection
from mcastd.config.pim import PimSection
from mcastd.config.profile_keys import ProfileKeys
from mcastd.config.relays import RelaySection
from mcastd.config.sections import Config

DOCS = Path(__file__).resolve().parents[1] / "docs"
OTHER_PAGES = {"channels.md": ChannelSection, "pim.md": PimSection, "relays.md": RelaySection}
TABLE = re.compile(r"^\| key(?: of `\[\[(\w+)\]\]`)? \| default \|.*\n.*\n((?:\|.*\n)+)", re.MULTILINE)


def section_named(name):
    annotation = Config.model_fields[name].annotation
    return (get_args(annotation) or [annotation])[0]


def fields_of(section):
    return {field.alias or name: field for name, field in section.model_fields.items()}


def documented():
    """Yield the section, the key and the default's cell of each key in the tables."""
    for page in ("configuration.md", *OTHER_PAGES):
        for entry, rows in TABLE.findall((DOCS / page).read_text()):
            for row in rows.splitlines():
                keys, default = row.split("|")[1:3]
                for written in re.findall(r"`([\w.]+)`", keys):
                    table, _, key = written.rpartition(".")
                    section = OTHER_PAGES.get(page) or section_named(table or entry)
                    if not (section is ChannelSection and key in ProfileKeys.model_fields):
                        yield section, key, default.strip()


def test_each_key_is_listed_once():
    sections = [*map(section_named, Config.model_fields), PimSection]
    expected = {(section, key) for section in sections for key in fields_of(section)}
    expected -= {(ChannelSection, key) for key in ProfileKeys.model_fields}
    assert Counter((section, key) for section, key, _ in documented()) == Counter(expected)


def test_each_default_is_the_codes(monkeypatch):
    monkeypatch.setattr("os.geteuid", lambda: 0)
    in_words = set()
    for section, key, cell in documented():
        field = fields_of(section)[key]
        assert field.is_required() == (cell in ("required", "")) or section is PimSection, key
        if field.is_required():
            continue
        default = field.get_default(call_default_factory=True)
        if literal := re.match(r"`([^`]+)`", cell):
            value = tomllib.loads(f"value = {literal[1]}")["value"]
            assert TypeAdapter(field.rebuild_annotation()).validate_python(value) == default, key
        elif default and default != inf:
            in_words.add(key)
    assert in_words == {"name", "ssm_ranges"}

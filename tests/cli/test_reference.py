"""docs/cli.md, api.md and alarms.md name every command, flag, JSON field, route and alarm that the code has."""

import re
from pathlib import Path

import click
import pytest

from mcastd.api.lists import ALARM_KINDS, CHOICES, FILTERS
from mcastd.api.openapi import description
from mcastd.api.schemas import SCHEMAS
from mcastd.cli import mcastctl, mcastd

DOCS = Path(__file__).resolve().parents[2] / "docs"
ON_OTHER_PAGES = {"import", "plan", "simulate"}
COMMANDS = [name for name in mcastctl.main.list_commands(click.Context(mcastctl.main)) if name not in ON_OTHER_PAGES]
PATHS = description()["paths"]

# The fields of a stream and of a link's ends, which the section on `mcastctl` explains for all commands.
COMMON_FIELDS = {"name", "source", "group", "vlan", "a", "a_port", "b", "b_port"}

# For each command: the fields whose contents its section explains with a link, and not itself.
LINKED_FIELDS = {
    "ports": {"border"},
    "streams": {"viewers", "protection"},
    "viewers": {"hidden_by", "mode"},
    "events": {"mode", "origin", "severity"},
    "risks": {"paths", "losses"},
    "why": {"member", "borders", "detours", "role"},
    "whatif": {"cause"},
}


def sections():
    """Return the text of cli.md under each heading, by command. One heading may name two commands."""
    _, *parts = re.split(r"^#{2,3} (.+)$", (DOCS / "cli.md").read_text(), flags=re.MULTILINE)
    return {name: text for heading, text in zip(parts[::2], parts[1::2], strict=True) for name in heading.split(", ")}


SECTIONS = sections()


def quoted_words(text):
    """Return each word that the text has between backticks, outside its code blocks."""
    prose = re.sub(r"```.*?```", "", text, flags=re.DOTALL)
    return {word for span in re.findall(r"`([^`]+)`", prose) for word in re.findall(r"[\w-]+", span)}


def flags_in(text):
    return set(re.findall(r"(?<![\w-])--[a-z][a-z-]*", text))


def flags_of(command):
    options = [each for each in command.params if isinstance(each, click.Option) and not each.hidden]
    return {flag for option in options for flag in option.opts if flag.startswith("--")}


def command_named(name):
    return mcastctl.main.get_command(click.Context(mcastctl.main), name)


def words_of(schema, linked=()):
    """Yield the name of each field in a schema, and each value of an enumeration, except within the linked fields."""
    if "$ref" in schema:
        schema = SCHEMAS[schema["$ref"].rpartition("/")[2]]
    yield from schema.get("enum", ())
    for name, field in schema.get("properties", {}).items():
        yield name
        if name not in linked:
            yield from words_of(field, linked)
    for choice in schema.get("anyOf", ()):
        yield from words_of(choice, linked)
    if "items" in schema:
        yield from words_of(schema["items"], linked)


def answer_of(path):
    (operation,) = PATHS[path].values()
    return operation["responses"]["200"]["content"]["application/json"]["schema"]


def test_each_command_has_a_section_and_each_section_a_command():
    assert SECTIONS.keys() - {"mcastd", "mcastctl", "Filters", "What stays stable"} == set(COMMANDS)


def test_the_flags_of_both_programs_are_described():
    assert flags_in(SECTIONS["mcastd"]) == flags_of(mcastd.main)
    assert flags_in(SECTIONS["mcastctl"]) == flags_of(mcastctl.main) | {"--help"}


@pytest.mark.parametrize("name", COMMANDS)
def test_the_usage_of_a_command_has_exactly_its_flags(name):
    usage = "\n".join(re.findall(rf"^    mcastctl {name}\b.*", SECTIONS[name], re.MULTILINE))
    filters = {f"--{key}" for key in FILTERS.get(name, ())}
    assert flags_in(usage) == flags_of(command_named(name)) - flags_of(mcastctl.main) - filters


def test_the_table_of_filters_has_exactly_the_real_filters():
    assert flags_in(SECTIONS["Filters"]) == {f"--{key}" for keys in FILTERS.values() for key in keys}


@pytest.mark.parametrize("name", [name for name in COMMANDS if f"/v1/{name}" in PATHS])
def test_each_field_and_value_of_an_answer_is_described(name):
    words = set(words_of(answer_of(f"/v1/{name}"), LINKED_FIELDS.get(name, ())))
    if name == "streams":
        words |= set(words_of(answer_of("/v1/streams/brief"), LINKED_FIELDS[name]))
    if name == "events":
        words |= set(CHOICES["events", "kind"])
        words -= {"outcomes"}  # only the API's event stream has this field
    assert words - COMMON_FIELDS - quoted_words(SECTIONS[name]) == set()


def test_the_api_page_has_exactly_the_real_routes():
    assert set(re.findall(r"`(?:GET |POST )?(/v1/[\w/.]+|/metrics)`", (DOCS / "api.md").read_text())) == set(PATHS)


def test_the_table_of_alarms_has_exactly_the_real_kinds():
    kinds = re.findall(r"^\| `([\w-]+)` \|", (DOCS / "alarms.md").read_text(), re.MULTILINE)
    assert sorted(kinds) == sorted(ALARM_KINDS)

"""Putting pydantic's errors into the words of TOML or JSON."""

from difflib import get_close_matches
from types import UnionType
from typing import Any, get_args

from pydantic import BaseModel
from pydantic_core import ErrorDetails

_EXPECTED = {
    "missing": "this key is required",
    "model_type": "expected a table",
    "dict_type": "expected a table",
    "list_type": "expected a list",
    "string_type": "expected a string",
    "int_type": "expected a whole number",
    "bool_type": "expected true or false, without quotes",
    "too_short": "expected at least one item",
}


def explain(details: ErrorDetails, model: type[BaseModel], *, is_json: bool = False) -> str:
    """One of pydantic's errors in `model`, as the key and what was expected there, in the words of TOML or JSON."""
    location = details["loc"]
    kind = details["type"]
    key = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in location).lstrip(".")
    if kind == "extra_forbidden":
        known = _keys_at(model, location[:-1])
        close = get_close_matches(str(location[-1])[:64].lower(), known, n=1, cutoff=0.75)
        advice = f'did you mean "{close[0]}"?' if close else f"expected one of {', '.join(known)}"
        return f"{key}: unknown key; {advice}"
    if is_json and kind in ("model_type", "dict_type"):
        return f"{key}: expected a JSON object" if key else "expected a JSON object"
    if kind == "model_type" and len(location) == 1 and isinstance(details["input"], list):
        return f"{key}: expected a table; write [{key}], with single brackets"
    if kind == "missing" and location == ("channel",):
        return "the file has no [[channel]] entry"
    if kind == "list_type" and len(location) == 1 and not is_json:
        return f"{key}: expected a list of tables; write [[{key}]]"
    if location[-1:] == ("pair_vlans",):
        return f"{key}: expected two VLANs, like [100, 200]"
    if kind == "model_type" and location[-1:] == ("standby",):
        return f'{key}: expected a table, like {{ source = "10.0.0.2" }}'
    if kind == "model_type" and location[-1:] == ("pim",):
        return f'{key}: expected a table, like {{ address = "10.9.0.2", rp = "10.9.9.9" }}'
    if kind == "too_long":
        return f"{key}: expected at most {details['ctx']['max_length']} items"
    if kind == "model_type" and "static" in location:
        return f'{key}: expected a table, like {{ group = "239.1.1.1" }}'
    message = details["msg"].removeprefix("Value error, ").replace("Input should be", "expected a value")
    return f"{key or 'the whole'}: {_EXPECTED.get(kind, message)}"


def _keys_at(model: type[BaseModel], location: tuple[int | str, ...]) -> list[str]:
    """The keys that the table at `location` may have."""
    section: Any = model
    for part in location:
        section = get_args(section)[0] if isinstance(part, int) else section.model_fields[part].annotation
        section = get_args(section)[0] if isinstance(section, UnionType) else section
    return [field.alias or name for name, field in section.model_fields.items()]

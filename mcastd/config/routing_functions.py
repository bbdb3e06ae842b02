"""Checking that a `routing = "module:function"` exists. The module is read but not run: only the worker runs it."""

import os
import re
import symtable
from collections.abc import Callable, Iterator
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import decode_source, find_spec
from pathlib import Path

from mcastd.config.sections import Config
from mcastd.engine.algorithms.routing import BUILT_IN
from mcastd.model.near_names import near_names
from mcastd.model.words import did_you_mean

_MAKES_NAMES_WHEN_RUN = re.compile(r"import\s*\*|\b__getattr__\b|\b(globals|exec|setattr)\(")


def missing_packages(config: Config) -> Iterator[str]:
    """Yield a message for each entry whose `routing` names a package or a top-level module that does not exist."""
    return _problems(config, _why_no_package)


def missing_functions(config: Config) -> Iterator[str]:
    """Yield a message for each entry whose `routing` names a function that does not exist.

    Only `--check` refuses such a config. A daemon logs the fault, and forwards on its own trees.
    """
    return _problems(config, _why_not_found)


def _problems(config: Config, find_problem: Callable[[str], str | None]) -> Iterator[str]:
    problems: dict[str, str | None] = dict.fromkeys(BUILT_IN)
    for name, sections in (("profile", config.profile), ("channel", config.channel)):
        for index, section in enumerate(sections):
            if section.routing not in problems:
                problems[section.routing] = find_problem(section.routing)
            if problem := problems[section.routing]:
                yield f"{name}[{index}].routing: {problem}"


def _why_no_package(routing: str) -> str | None:
    package = re.split("[.:]", routing)[0]
    return None if _find_package(package) else _no_module(package)


def _no_module(name: str) -> str:
    return f'there is no module "{name}" in the environment, PYTHONPATH or the working directory'


def _why_not_found(routing: str) -> str | None:
    """Say why the worker could not load a function. Return None if it could, or if only running the module can tell."""
    module, _, function = routing.partition(":")
    package, *submodules = module.split(".")
    spec = _find_package(package)
    for name in submodules:
        if spec is None:
            break
        if spec.submodule_search_locations is None:  # a plain module may still make one, as os makes os.path
            return None
        spec = PathFinder.find_spec(name, list(spec.submodule_search_locations))
    if spec is None:
        return _no_module(module)
    if spec.origin is None:
        return f'"{module}" is a directory with no __init__.py, so it has no function "{function}"'
    return _why_not_defined(Path(spec.origin), function) if spec.origin.endswith(".py") else None


def _find_package(name: str) -> ModuleSpec | None:
    try:
        return find_spec(name) or PathFinder.find_spec(name, [os.getcwd()])
    except ValueError:  # as for __main__
        return None


def _why_not_defined(file: Path, function: str) -> str | None:
    try:
        source = decode_source(file.read_bytes())
        names = list(symtable.symtable(source, str(file), "exec").get_identifiers())
    except OSError as error:
        return f"cannot read {file}: {error.strerror}"
    except (SyntaxError, ValueError) as error:
        return f"{file} is not valid Python: {error}"
    if function in names or _MAKES_NAMES_WHEN_RUN.search(source):
        return None
    return f'{file} has no function "{function}"{did_you_mean(near_names(function, names))}'

"""What the offline tools raise."""

from importlib import import_module
from typing import Any


class InputError(ValueError):
    """A file, node or option can't be used. The message names it."""


def import_extra(module: str, extra: str) -> Any:
    try:
        return import_module(module)
    except ImportError:
        package = module.partition(".")[0]
        raise InputError(f"this needs {package}: run `pip install {package}`, or install mcastd[{extra}]") from None

"""Only `engine/trees.py` may touch the private state of `Trees`."""

import ast
from pathlib import Path

import pytest

import mcastd

PACKAGE = Path(mcastd.__file__).parent
OWNER = PACKAGE / "engine" / "trees.py"


def is_private(name):
    return name.startswith("_") and not name.startswith("__")


def is_self(node):
    return isinstance(node, ast.Name) and node.id == "self"


def private_names():
    """Return the private attributes and methods of `Trees`."""
    module = ast.parse(OWNER.read_text())
    (trees,) = (node for node in module.body if isinstance(node, ast.ClassDef) and node.name == "Trees")
    names = {node.attr for node in ast.walk(trees) if isinstance(node, ast.Attribute) and is_self(node.value)}
    return set(filter(is_private, names))


def intrusions(source, private):
    """Yield the lines that reach into `Trees`. A class may have attributes of its own by the same names."""
    for node in ast.walk(ast.parse(source)):
        match node:
            case ast.Attribute(value=value, attr=name) if name in private and not is_self(value):
                yield node.lineno
            case ast.Call(func=ast.Name("getattr" | "setattr"), args=[_, ast.Constant(name), *_]) if name in private:
                yield node.lineno
            case ast.ImportFrom(module="mcastd.engine.trees") if any(is_private(each.name) for each in node.names):
                yield node.lineno
            case ast.ClassDef() if any(ast.unparse(base).rpartition(".")[2] == "Trees" for base in node.bases):
                yield node.lineno


def test_no_other_module_touches_the_private_state_of_trees():
    private = private_names()
    others = [path for path in PACKAGE.rglob("*.py") if path != OWNER]
    assert others
    assert [f"{path}:{line}" for path in others for line in intrusions(path.read_text(), private)] == []


@pytest.mark.parametrize(
    "source",
    [
        "self._trees._tagged[tag].tree = tree",
        "trees._give_role(tag, None)",
        "getattr(trees, '_roles')",
        "from mcastd.engine.trees import _Roles",
        "class Mine(Trees): pass",
    ],
)
def test_the_check_finds_an_intrusion(source):
    assert list(intrusions(source, private_names())) == [1]

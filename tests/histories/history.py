"""A history as plain data, and the ways in which one can fail."""

from typing import NamedTuple


class History(NamedTuple):
    """A set-up and what then happens to it. Any sub-list of the operations is a history too."""

    cables: list  # "1-2" joins switches 1 and 2, and "1-2b" is a second cable between them
    hosts: dict  # the switch of each host. Host "h3" has the address 10.0.0.3, and "old3" speaks IGMPv2 and MLDv1
    config: dict  # see config.py
    operations: list  # each is a tuple of a function's name in operations.py or experiments.py, and its arguments
    seed: int = 0  # decides the order in which messages are delivered

    def literal(self):
        """Python source that makes this history again."""
        lines = ["History("]
        lines.append(f"    cables={self.cables!r},")
        lines.append(f"    hosts={self.hosts!r},")
        lines.append(f"    config={self.config!r},")
        lines.append("    operations=[")
        lines += [f"        {operation!r}," for operation in self.operations]
        lines.append("    ],")
        lines.append(f"    seed={self.seed},")
        lines.append(")")
        return "\n".join(lines).replace("'", '"')


class CheckError(AssertionError):
    """A check has failed. `kind` names the check, and shrinking keeps it the same."""

    def __init__(self, kind, detail=""):
        super().__init__(f"{kind}: {detail}")
        self.kind = kind
        self.detail = str(detail)


def require(condition, kind, detail=""):
    if not condition:
        raise CheckError(kind, detail)


def require_equal(found, expected, kind):
    """Compare two sets, and name only what differs."""
    if found != expected:
        extra = sorted(found - expected, key=repr)
        missing = sorted(expected - found, key=repr)
        raise CheckError(kind, f"unexpected {extra}, missing {missing}")


def switches_of(cable):
    """The two switches that a cable's name joins."""
    first, second = cable.rstrip("abcdefgh").split("-")
    return int(first), int(second)

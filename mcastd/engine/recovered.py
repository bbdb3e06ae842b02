"""What the engine is told of a tree that an earlier run left in the switches."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

from mcastd.engine.algorithms.tree import Tree
from mcastd.model.ports import Port, PortsBySwitch, SwitchId
from mcastd.model.streams import Tag


class Unresolved(NamedTuple):
    """The branches of a recovered tree that lead to switches which have yet to connect.

    While it has some, a leg is neither swapped nor given backups, since no other tree could serve whoever is there.
    """

    outputs: PortsBySwitch  # these are kept as they are
    behind: Collection[SwitchId]  # the connected switches that are known to be fed that way


RESOLVED = Unresolved({}, ())


class RecoveredTree(NamedTuple):
    """A live tree of an earlier run, as far as it can be followed."""

    tag: Tag | None  # None if it is only its root, which then writes no tag
    tree: Tree
    unresolved: Unresolved
    viewers: Mapping[SwitchId, frozenset[int]]  # the ports that get the stream
    backups: Mapping[Tag, Tree]
    broken: bool  # it has lost a link, so viewers are in the dark
    copies: Mapping[Port, int] = {}  # for those of the viewers that get it on several VLANs
    is_detoured: bool = False  # it has lost a link, round which the switches carry it

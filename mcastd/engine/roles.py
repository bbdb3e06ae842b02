"""What a tree is for, and which role may follow which.

The life of a tag:

    CANDIDATE ──swap──────┐
    BACKUP ─────failover──┼─► ACTIVE ─► RETIRED ──the root confirms──► DRAINING ──100 ms──► removed
    SUPERSEDED ─failover──┘

A leg's first tree starts as ACTIVE. A tree that has never carried a packet can be removed at once.
"""

from enum import Enum, auto


class Role(Enum):
    CANDIDATE = auto()  # a swap is installing it
    BACKUP = auto()
    SUPERSEDED = auto()  # a backup that stays until its successors are installed
    ACTIVE = auto()  # the root writes its tag
    RETIRED = auto()  # the root has been told to stop writing its tag
    DRAINING = auto()  # the root has stopped, and packets may still be on their way


# None stands for a tag that is not in use.
NEXT_ROLES: dict[Role | None, set[Role | None]] = {
    None: {Role.CANDIDATE, Role.BACKUP, Role.ACTIVE},
    Role.CANDIDATE: {Role.ACTIVE, None},
    Role.BACKUP: {Role.ACTIVE, Role.SUPERSEDED, None},
    Role.SUPERSEDED: {Role.ACTIVE, Role.BACKUP, None},
    Role.ACTIVE: {Role.RETIRED},
    Role.RETIRED: {Role.DRAINING},
    Role.DRAINING: {None},
}

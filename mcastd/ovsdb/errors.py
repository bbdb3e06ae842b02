"""The one way in which reading a database fails."""


class DatabaseError(Exception):
    """The peer refused, sent nonsense or broke a limit, and its connection is of no more use."""

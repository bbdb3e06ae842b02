"""Read-only views of a controller, with one module for each subject. `Queries` leads to all of them."""

from mcastd.controller.queries.queries import Queries

__all__ = ["Queries"]

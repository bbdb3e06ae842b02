"""Links that are too small for the edges' frames: which of them a stream crosses, and the words for that."""

from collections.abc import Iterable

from mcastd.controller.queries import Queries
from mcastd.engine.streams import Demand
from mcastd.model.topology import Link
from mcastd.views.values import Row


def small_links_of(queries: Queries, demand: Demand) -> list[Link]:
    """Return the links of a stream's live trees that are too small for what its sender's port lets in."""
    if not queries.small_links():
        return []
    crossed = [link for tree in map(queries.engine.active_tree, demand.legs) for link in tree.links]
    return too_small_for(queries, demand, crossed)


def too_small_for(queries: Queries, demand: Demand, directions: Iterable[Link]) -> list[Link]:
    small = queries.small_links()
    largest = queries.edge_mtu(queries.entry_points[demand.stream].port) or queries.needed_frames.mtu
    links = {direction.canonical() for direction in directions}
    return sorted(link for link in links if link in small and small[link] < largest)


def small_link_row(queries: Queries, link: Link) -> Row:
    return {**queries.link_ends(link), "mtu": queries.small_links()[link]}


def describe_small_link(queries: Queries, link: Link) -> str:
    return f"{queries.link_name(link)} drops packets of more than {queries.small_links()[link]} bytes"


def small_link_fix(queries: Queries, link: Link) -> str:
    """Say how to mend a small link, from either side."""
    mtu = queries.small_links()[link]
    lacking = max(1, queries.needed_frames.mtu - mtu)
    return (
        f"Raise the MTU of that link, or of the network under its tunnel, by {lacking} "
        "(ip link set DEVICE mtu SIZE, at both ends and between them); "
        f"or lower that of the hosts and their ports to {mtu}"
    )

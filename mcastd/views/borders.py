"""Borders, as JSON values and in words."""

from mcastd.controller.queries import Queries
from mcastd.model.ports import Port
from mcastd.views.values import Row


def border(queries: Queries, port: Port) -> Row:
    """Return what is known of a border's far end."""
    contact = queries.borders.contact(port)
    neighbour = contact and contact.neighbour
    return {
        "state": contact.state.value if contact else "down",
        "uplink": queries.policy(port).uplink,
        "daemon": neighbour.daemon if neighbour else None,
        "far_port": neighbour.port if neighbour else None,
        "far_end_forwards": neighbour.forwards if neighbour else None,
    }


def name_neighbour(queries: Queries, port: Port) -> str:
    """Name the daemon beyond a border, as well as it is known."""
    contact = queries.borders.contact(port)
    if contact and contact.neighbour:
        description = queries.policy(port).description
        return f"{description} ({contact.neighbour.daemon})" if description else contact.neighbour.daemon
    return queries.policy(port).description or f"the domain beyond {queries.describe(port)}"

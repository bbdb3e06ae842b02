"""The checks of links: their measured MTU, and VLAN settings on their ports."""

from collections.abc import Iterator

from mcastd.controller.queries import Queries
from mcastd.diagnostics.doctor.bridges import clear_vlans
from mcastd.diagnostics.doctor.findings import DoctorFinding, Severity
from mcastd.views.mtu import describe_small_link, small_link_fix


def small_links(queries: Queries) -> Iterator[DoctorFinding]:
    """Find the links that are too small. One that is avoided is an error too, since a failure can bring it back."""
    needed = queries.needed_frames
    tag = " and a VLAN tag" if needed.vlan else ""
    for link in sorted(queries.small_links()):
        use = (
            "The link is in use, since no other path has a larger MTU."
            if link in queries.topology.weights
            else "The link is not in use."
        )
        if queries.is_costly(link):
            use = "The link is used only for backups, and when other paths lack free bandwidth."
        message = f"{describe_small_link(queries, link)}, but edge ports may send {needed.mtu} bytes{tag}. {use}"
        fix = small_link_fix(queries, link)
        if queries.bridge(link.tail) is None:
            fix += ", and tell mcastd so: by mtu in a [[port]], or by [ovsdb]"
        yield DoctorFinding("mtu", Severity.ERROR, queries.switch_name(link.tail), message, fix)


def links_with_vlans(queries: Queries) -> Iterator[DoctorFinding]:
    """Find the ends of links to which OVS gives VLANs. A link carries every VLAN all the same."""
    for link in sorted(link for link, record in queries.links().items() if record.up):
        for end in link.ends():
            record = queries.port(end)
            if record and record.row and record.row.has_vlans:
                message = (
                    f"{queries.link_name(link)} carries every VLAN, although OVS gives {record.name} VLANs. "
                    'To have those obeyed, give both ends kind = "edge" in a [[port]]. Otherwise clear them in OVS.'
                )
                switch = queries.switch_name(end.switch)
                yield DoctorFinding("link-vlans", Severity.ERROR, switch, message, clear_vlans(record.row))

"""The components that speak IGMP and MLD with hosts and routers, and know who wants what."""

"""The IP multicast control plane for OpenFlow 1.3 fabrics."""

__version__ = "0.1.0"

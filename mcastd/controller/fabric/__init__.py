"""The components that keep the tables of switches, ports and links, and act on their failures."""

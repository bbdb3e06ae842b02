"""`mcastctl plan --book`: checking a show against a topology file."""

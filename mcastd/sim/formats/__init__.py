"""Topology files, each format in its own module.

networkx's readers are not used: they refuse most published files over duplicate labels or parallel links, and say
nothing of the line at fault.
"""

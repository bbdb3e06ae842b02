"""Taking over from an earlier run, so that its streams never notice.

What a switch holds when it first connects stays as it is, until its real owner claims it. Ports, hosts, senders and
viewers are recovered as the switch is set up. A stream's trees are adopted as soon as a join, a leave or a failure
touches it, and otherwise in the background. What nobody has claimed is removed only when no trunk may still lead to a
switch that has yet to connect.
"""

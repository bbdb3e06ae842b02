"""PIM sparse mode as a neighbour at the edge speaks it (RFC 7761): hellos, Join/Prune, and listening to asserts."""

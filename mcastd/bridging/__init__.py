"""Everything that is not a stream: the flood tree, the hosts, and the paths to their switches."""

"""Real Open vSwitch and kernel hosts in private namespaces, for the demo, tests and benchmarks."""

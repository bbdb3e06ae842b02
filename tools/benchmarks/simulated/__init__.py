"""A large fabric in one process, for a real controller in another. It passes probes and queries, but no streams."""

"""Who wants which group: wire formats, the router state machine and the querier."""

"""Backup trees: what can fail, which trees avoid it, and moving a stream onto one of them."""

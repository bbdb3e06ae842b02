"""`mcastctl book` and `unbook`."""

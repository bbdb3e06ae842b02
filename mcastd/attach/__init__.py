"""`mcastctl adopt`: attaching a bridge of this machine to mcastd, in a way that can be undone."""

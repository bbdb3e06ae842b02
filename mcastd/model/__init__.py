"""Value types that every other package shares."""

"""Functions from values to values: trees, paths, backups and routing policies. Nothing here keeps state."""

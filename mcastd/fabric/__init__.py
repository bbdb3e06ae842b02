"""The switches, their ports and the links between them. Nothing here does I/O."""

"""The commands `mcastd` and `mcastctl`."""

"""Pure functions from the model to the entries that each switch should hold."""

"""The controller's state as JSON values and metrics."""

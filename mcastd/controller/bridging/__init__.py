"""The components that make the fabric one learning bridge for all that is not a stream."""

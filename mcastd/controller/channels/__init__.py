"""The components that take channels into the model: their streams, their joins, and their standbys."""

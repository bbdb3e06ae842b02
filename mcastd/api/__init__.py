"""The HTTP API, its client, and the live map."""

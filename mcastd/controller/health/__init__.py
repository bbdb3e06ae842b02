"""Watching the service: senders, and the loss on links."""

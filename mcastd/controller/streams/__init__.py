"""The components that bring senders and viewers together, and tell the engine."""

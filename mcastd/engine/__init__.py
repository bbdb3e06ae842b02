"""The trees that carry each stream: who is admitted, which links are used, and what takes over when one fails."""

"""The Steiner tree search, on plain numbered graphs. `search.py` tells how its parts fit together."""

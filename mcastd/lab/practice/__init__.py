"""`mcastctl demo --shell`: a private fabric, and a shell in which to follow the tutorial and the guides."""

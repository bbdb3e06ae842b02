"""Measurements, each beside its baselines in one run. `tools/benchmark` runs them."""

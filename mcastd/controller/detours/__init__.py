"""Keeping the detours by which switches go round a dead link without the daemon."""

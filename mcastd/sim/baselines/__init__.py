"""Published methods, kept for comparison. They use the same interface as a user's own function."""

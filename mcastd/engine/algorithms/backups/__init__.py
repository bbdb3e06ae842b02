"""What can fail under a tree, and which other trees avoid it."""

"""Where each stream enters, and the trees that carry it."""

"""Who has reserved what, who is let in, and who moves to even the load out."""

"""Who is let in when bandwidth is scarce or delay is bounded, who gives way, and who moves to even the load out."""

"""Who is let in when bandwidth is scarce or delay is bounded, and which streams give way."""

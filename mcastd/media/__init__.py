"""Reading channels from the files that users already have: SDP and M3U."""

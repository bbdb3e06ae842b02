"""Two trees whose paths to each receiver share as little as the fabric allows."""

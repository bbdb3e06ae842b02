"""Reading Open vSwitch's database (RFC 7047): bytes go in, and bridges come out. Nothing here has a socket."""

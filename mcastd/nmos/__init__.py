"""From what an NMOS IS-04 registry says to channels. It opens no socket."""

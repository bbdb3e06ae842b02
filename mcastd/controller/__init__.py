"""The controller: the whole daemon without its sockets. `wiring.py` says which part hears each event, in what order."""

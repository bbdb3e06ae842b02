"""The controller and its parts: the whole daemon without its sockets. `controller.py` wires them together."""

"""OpenFlow 1.3 bytes to values and back. No other package knows the wire format, or pyof.

pyof takes about a millisecond to pack one flow-mod. So it lays out each message once, at import, and the hot
path fills in the fields. Messages from switches are read directly: pyof loses a whole message over one field
that it doesn't know, or one port name that isn't ASCII.
"""

"""OpenFlow 1.3: the codec, connections, the reconciler and link discovery."""

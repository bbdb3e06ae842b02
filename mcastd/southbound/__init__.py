"""OpenFlow 1.3: the codec, the connections, the reconciler and the audit."""

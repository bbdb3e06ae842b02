"""The wiring: config, event loop, state, signals and systemd."""

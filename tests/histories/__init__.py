"""Random histories of everything that can happen to a fabric, played against the whole daemon in memory.

| to add | edit |
|---|---|
| a config key | `SETTINGS` in config.py, and policy.py if the key decides who gets a stream |
| an operation | operations.py, or experiments.py if it starts from rest and judges its own outcome |
| a key of channels | `draw_channel` in config.py, and lineups.py or holds.py if the key decides who gets a stream |
| a check | a file in checks/, and one of the lists in checks/__init__.py |
| a feature that seeds switch on | `FEATURES` in generating.py |
| something about relays | relays.py, which lays them over some seeds' histories |
| something about detours | detours.py, which lays outages of the daemon over some seeds' histories |
| a regression | test_regressions.py, with what `python -m tests.histories --shrink SEED` prints |

Checks read the switches' tables and the daemon's views, and never the daemon's own objects.
"""

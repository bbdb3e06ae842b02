"""Judging counters: whether a sender has stopped, whether a link loses packets, and which alarms follow."""

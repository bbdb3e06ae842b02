"""The config file: its keys, their values, and what is wrong with a bad one."""

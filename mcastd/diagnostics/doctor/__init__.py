"""`doctor`: the traps in a set-up, each with what mends it. `report.py` lists the checks."""

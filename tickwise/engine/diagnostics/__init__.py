"""A stream's record of how well its forecasts have held.

`monitor.py` takes each step's PIT and score, and warns of miscalibration. `pit_statistics.py` has the counts that it
keeps, and the tests that they allow.
"""

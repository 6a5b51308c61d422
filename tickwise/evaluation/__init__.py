"""What is learnt from a whole file.

`comparison.py` scores models against each other, `spells.py` dates the regimes, and `recording.py` keeps what a
report's charts need.
"""

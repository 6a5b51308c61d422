"""Reversible-jump MCMC over the jumps, the outliers and the parameters, which `reversible_jump.py` runs.

`sweep.py` proposes events gap by gap, `kalman.py` scores them, and `smoother.py` gives the past states.
"""

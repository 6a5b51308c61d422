"""Several models that see the same steps, and answer as one.

`ensemble.py` is the `Forecaster`. `members.py` chooses the members and runs their fits, `weights.py` weighs them by
their forecasts, and `blending.py` makes one posterior and one fit report of theirs.
"""

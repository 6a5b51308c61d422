"""Fits a model offline to a stretch of steps, and says when that has to be done again.

`preparation.py` standardises the steps, with `candle_seasons.py` for the time of day of candles, and
`history_checks.py` warns of what looks wrong with them. `fit.py` samples the posterior, and `estimation.py` finds the
maximum likelihood. `seeds.py` makes a stream's first tracker, `refits.py` makes each later one, and `schedule.py` is
the policy that says when.
"""

"""One fit's population from step to step, and what is read from it.

`tracker.py` steps and scores, and leaves the result in a `LastStep` (`last_step.py`). It knows nothing of refits or of
JSON. `posterior.py` writes a posterior from a tracker, with `forecasts.py` for the forecast and `states.py` for the
state. `stretches.py` takes a tracker over many steps at once.
"""

"""The Rao-Blackwellised variable-rate particle filter, whose `Filter` is in `variable_rate.py`.

`tick.py` is a tick's one kernel, and `step.py` branches and resamples the particles within it. `summaries.py` reads
the posterior off them, and `parameter_draws.py` carries the parameters between fits.
"""

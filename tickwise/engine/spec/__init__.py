"""Turns a user's settings into a plan that a stream can run.

`planning.make_plan` is the way in, and `plan.py` has what it gives. `registry.py` lists the models, filters and
samplers that a spec can name, `auto.py` defines the default ensemble, and `catalogue.py` describes them all to users.
`parameter_checks.py` checks `fixed` and `priors`.
"""

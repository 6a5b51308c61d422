"""The online algorithms, which carry a population of particles from one step to the next.

`interfaces.py` says what the engine asks of a filter. `weighted.py` has all that the general ones share, so that
`liu_west.py`, `bootstrap.py` and `smc_squared.py` say little more than how they take an observation.
`liu_west_kernels.py` has Liu-West's compiled step, and its loop over many.

To add one, subclass `WeightedFilter`, list it in `engine/spec/registry.py`, and name it in a model's `algorithms`.
"""

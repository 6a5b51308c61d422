"""Vectorised numerical primitives. Nothing here knows about models or markets.

- Compiling: `jit.py` has the decorators that every kernel uses, with `linking.py`, `sources.py` and `lanes.py`.
- Functions and laws: `elementary.py`, `distributions.py`, `shapes.py`, `gradients.py` and `kalman.py`.
- Particles: `random.py`, `resampling.py`, `schemes.py`, `blocks.py` and `summaries.py`.
- Forecast distributions: `mixture.py`, which `merging.py` and `normal_mixture.py` keep small; `blending.py` for a
  mixture of whole laws; and `empirical.py` for one that is only draws.
- Many steps at once, with the bits of single ones: `pointers.py`, `stepwise.py` and `mixture_series.py`.
- `robust.py` has typical sizes.
"""

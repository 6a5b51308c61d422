"""The models: what they must offer, and the built-in ones that the general algorithms run.

- `interfaces/` says what a model is, one capability at a time. Start there to write one.
- `data.py` has what passes in and out: observations, series and predictions.
- `parameter.py` declares a parameter, and `space.py` maps the free ones to the real line for the algorithms.
- `hmm/`, `hsmm/`, `sv/`, `garch/` and `local_level.py` are the models. `markov.py`, `skewed_t.py` and
  `log_variance.py` are pieces that several share.
- `user/` runs a model that is written as three laws.

A model that brings a filter and a sampler of its own has a package of its own, as `tickwise.jump_diffusion` does.
"""

"""Stochastic volatility, after Lopes, "An Introduction to SMC Methods for Nonnormal/Nonlinear Dynamic Models", and
Nkemnole and Abass, "ModelParameter Estimation of a Class of Hidden Markov Model with Diagnostics".

The log variance x moves by x' = mu + phi (x - mu) + sigma eta, and the return is exp(x / 2) times some noise.

`presets.py` has the seven models, and `model.py` what they share. A tick (`tick.py`) goes through `particles.py`,
`noise.py` and `forecast.py`, and a fit through `lattice.py`, which integrates x out.
`plain.py` is a fused bootstrap filter for `sv`.
`gradient.py` serves `pgas`, `sampling.py` draws returns, and `layout.py` says where things are in the arrays.
"""

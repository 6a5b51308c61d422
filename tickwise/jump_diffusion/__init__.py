"""The `jump-diffusion` model for raw ticks, with the filter and the sampler that serve it alone.

It is from Murphy, "Bayesian Methods for High Frequency Financial Time Series Analysis". Given its jumps and outliers
it is linear and Gaussian, so both algorithms sample only those events, and sum the rest out with a Kalman filter.

- `model/`: its parameters, its exact transition, and the measure of how busy the market is.
- `sampler/`: reversible-jump MCMC, which seeds it, and the smoother.
- `filter/`: the variable-rate particle filter, which tracks it.
"""

"""The model of Murphy, "Bayesian Methods for High Frequency Financial Time Series Analysis"."""

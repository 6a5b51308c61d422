"""The hidden Markov model, whose returns have a scale that switches among regimes.

`model.py` has its parameters and methods, and `kernels.py` the forward algorithm.
"""

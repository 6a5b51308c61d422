"""Stochastic volatility, after Lopes, "An Introduction to SMC Methods for Nonnormal/Nonlinear Dynamic Models", and
Nkemnole and Abass, "Parameter Estimation of a Class of Hidden Markov Model with Diagnostics".

The log variance x moves by x' = mu + phi (x - mu) + sigma eta, and the return is exp(x / 2) times some noise.
"""

"""The hidden semi-Markov model of Aschermayr and Kalogeropoulos, "Sequential Bayesian Learning for Hidden Semi-Markov
Models".

In regime k the level is mu_k + ar_k times the level before, plus noise. A stay in it lasts d + 1 steps.
"""

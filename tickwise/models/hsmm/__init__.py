"""The hidden semi-Markov model of Aschermayr and Kalogeropoulos, "Sequential Bayesian Learning for Hidden Semi-Markov
Models".

In regime k the level is mu_k + ar_k times the level before, plus noise. A stay in it lasts d + 1 steps.

`model.py` sums the regimes and their ages out, with `exact.py` and `stays.py`. `drawn.py` draws them instead.
`parameters.py` and `durations.py` serve both. `by_age.py` is a filter for `pmmh`, and `conditional.py` and
`gradient.py` serve `pgas`.
"""

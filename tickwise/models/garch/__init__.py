"""Models whose variance is a function of the earlier returns, so that their state is known given the parameters.

`classic.py` has `garch`, and `two_factor.py` has `two-factor`. `model.py` is what they share, over `kernels.py`.
`two_factor_tick.py` has the compiled tick. `candles.py` has `two-factor-candles`, whose recursion is in
`candle_kernels.py`.
"""

"""The model: `definition.py` has its parameters and simulator, and `dynamics.py` the transition and Kalman recursion.

`activity.py` follows how busy the market is, from the baselines that `feed_traits.py` finds. `events.py` lists the
likely jumps, and `layout.py` says where things are in the arrays that the kernels share.
"""

"""From ticks to the observations that a model sees.

1. `history.py` admits a history or a batch. `remembered_ids.py` has what a library stream needs to admit single ticks.
2. `steps.py` makes steps of the ticks: each is one, or with an `interval` they add up to candles (`bars.py`, with
   `realized_variance.py`). It keeps the latest for refits, and in `recent_steps.py` for smoothing.
3. `returns.py` pairs the steps into moves, and `units.py` standardises them, allowing for the price grid
   (`price_grid.py`) and the time of day (`seasonality.py`).
"""

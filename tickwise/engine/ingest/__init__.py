"""From ticks to the observations that a model sees.

1. `history.py` admits a history or a batch. `remembered_ids.py` has what a library stream needs to admit single ticks.
2. `effects.py` says what a tick does to the steps. It makes one, revises the last or leaves a bar forming, and with an
   `interval` ticks add up to candles (`bars.py`, with `realized_variance.py`). `corrections.py` does the same for a
   correction. `steps.py` makes those changes, and keeps the latest steps in `held_steps.py`. `bar_length.py` infers
   whether ticks are bars.
3. `returns.py` pairs the steps into moves, and `units.py` standardises them, allowing for the price grid
   (`price_grid.py`) and the time of day (`seasonality.py`, with `market_clock.py`).
"""

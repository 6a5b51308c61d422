"""What is learnt from a whole series.

`backtest.py` gives a row of a stream's numbers for each tick, with `fields.py` to choose them. `comparison.py` scores
models against each other, `spells.py` dates the regimes, and `recording.py` keeps what a report's charts need. They
share `processes.py`, which spreads runs over the cores, and `blocks.py`, which reads columns as rows.
"""

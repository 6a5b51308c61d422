"""Reads users' files of ticks. `reader.py` is the way in, and `options.py` has what a user may say about a file.

1. `containers.py`, then `encodings.py` and `text.py` or else `typed.py`, turn any file into rows of text (`sheet.py`).
2. `header.py` and `columns.py` choose columns from the first rows, by `words.py` or else by `evidence.py`.
3. `rows.py` gathers those columns. `numbers.py` and `stamps.py`, with `dates.py` and `clocks.py`, settle each one's
   form from all its cells (`cells.py`).
4. `assembly.py` judges the odd rows, and makes the ticks.
5. `candle_cells.py` adds the open, high, low and volume, from the columns that `candle_columns.py` found in step 2.
"""

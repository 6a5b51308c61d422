"""Everything between an admitted tick and its posterior. It does no I/O, so `Stream` and the workers can both run it.

`core.py` has a stream's whole state, `snapshot.py` its bytes, and `migration.py` the way up from older formats.
`inference.py` has what the models have made of the steps, and `answers.py` what the stream adds to a posterior. The
models are a `Forecaster` (`forecaster.py`): one (`single_model.py`) or several (`ensemble/`). Each folder imports only
from those below it:

- `ensemble/`: members and their weights.
- `fitting/`: seeds, refits, when they are due, and checks of a history.
- `tracking/`: one fit's population, and the posterior that is written from it.
- `ingest/`: admission, bars, revisions and corrections, the held steps, and their standardised returns.
- `spec/`: settings checked against the registries, and the catalogue.

`diagnostics/`, the record of past forecasts, stands by itself. So does `blocks.py`, the posteriors of many ticks.
"""

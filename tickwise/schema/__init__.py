"""The types of the contract: what users send, and what they get back.

- In: `spec.py` and `priors.py` for a stream's settings; `tick.py`, `extras.py` and `times.py` for a tick, which is
  checked into a `Record`; `candles.py` for whether its range can be believed; `admission.py` for the rules on ids and
  late ticks.
- Out: `posterior.py` with `flags.py`, `stream_info.py`, `diagnostics.py` and `comparison.py`.
- `series.py` takes and gives arrays and pandas objects, with `frames.py` for tables of candles.
  `validation.py` words pydantic's errors.
"""

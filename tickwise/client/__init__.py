"""The client for bots. It needs neither numba nor the service's libraries.

`asynchronous.py` has `AsyncClient`, and `blocking.py` runs one on a thread as `Client`. Both send through
`transport.py`, under the rules of `retries.py`. `pipeline.py` and `subscription.py` are the two uses of a websocket,
and `messages.py` writes ticks and reads answers.
"""

"""A front end's stand-ins for the streams that it is serving, whose real state is in the store and their workers.

    proxy = await pool.get("SPX")
    submission = proxy.submit(batch)
    answered = await proxy.answer(submission)

- `pool`: opens a stream's proxy on first use, subscribes it to the stream's events, and drops it when it is idle.
- `stream`: the proxy. It appends ticks, and hands each posterior to the request that waits for it and to subscribers.
- `questions`: the part of a proxy that asks the stream's worker for what only that knows, such as a long forecast.
"""

"""Streams as they are kept: a record, a log of ticks, posteriors and snapshots.

- `stream_store`: creates, lists and deletes streams, appends ticks and reads posteriors and gauges. Start here.
- `contents`: writes or reads a whole stream in pages, which is how one is created, exported and imported.
- `exports`: a whole stream as a file.
- `log_end`: what the store must know of a log's end after a history or a correction, from the engine.
- `log`: reads ticks back, for a worker or a fit job.
"""

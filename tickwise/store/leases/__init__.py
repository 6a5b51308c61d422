"""Which worker may write each stream.

A worker's `worker_store.WorkerStore` checks in to the roster, claims streams, and renews and publishes for many of them
in one round trip. Each claim gives a `lease.Lease`, through which the worker reads and writes that one stream.

A lease has a fencing token, which changes when the stream changes hands. The store checks it inside every write, so a
worker that was paused past the end of its lease can do no harm.
"""

"""Everything that knows about Redis: how it is reached, and what is kept there.

Each kind of process has one way in:

- `streams.stream_store.StreamStore` is a front end's. It creates streams, appends ticks and reads posteriors.
- `leases.worker_store.WorkerStore` is a filter worker's. It claims streams, and gives a `Lease` on each.
- `jobs.JobQueue` is a fit job process's. It takes seeds and refits, and leaves their results.

They stand on these, each of which imports only those after it:

- `scripts/`: the Lua scripts, through which every change that must be atomic goes, each as a typed function.
- `connection/`: takes a call or a subscription to the right server of a cluster. It knows nothing of streams.
- `keys`, `entries`, `formats` and `events`: the names of keys and channels, and the forms of a logged tick, of a
  stream's record and of a notice.
- `errors` and `limits`: what the store can refuse, and how much it takes.

Apart from them, `embedded` has the settings of the server that `tickwise serve` starts when it is given none.
"""

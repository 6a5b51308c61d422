"""Everything that knows about Redis: keys, scripts, the log, leases, snapshots and the job queue."""

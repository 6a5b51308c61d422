"""The processes behind the front end: the filter worker, its fit job process, and its compiler.

`launch` starts them, and `__main__` is where a child process begins.

The filter worker steps streams as their ticks are logged:

- `worker`: its loop, which checks in, hears events, steps streams in turn and publishes. Start here.
- `placement`: which worker each stream belongs with.
- `held_streams`: the streams that this one holds, and the renewal of their leases.
- `runner`: one stream: its ticks and snapshots. `recovery` finds the state that it resumes from, and `stream_jobs`
  opens its jobs and takes their results.
- `questions`: answers slow questions, such as a long forecast, beside the loop.
- `compiler`: gets a model's kernels ready in another process.

The fit job process does seeds, refits and corrections, so that no other stream waits for one:

- `fitter`: its loop.
- `refit_budget`: holds refits to a share of the processor.
- `extra_fitters`: starts more such processes while seeds wait. `spare_cores` says how many there is room for.

Any process may use `processes`, whose children never outlive their parent, and `logs`. `watchdog` makes such a child of
another program: the embedded store.
"""

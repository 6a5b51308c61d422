"""The HTTP routes. Each file has a `router`, which `app.create_app` includes.

- `ticks`: posts ticks, and waits for their posteriors. `untimed` is a check that it makes.
- `corrections`: reads the held ticks back, and amends or retracts one.
- `posteriors`: reads the posteriors, and asks a worker for forecasts, smoothed states and diagnostics.
- `streams`: creates, lists, refits and deletes streams.
- `files`: shows how a file reads.
- `service`: the list of models, health and metrics.
- `dashboard`: the dashboard's own files.

A route refuses by raising a `TickwiseError`, whose `code` gets its status in `problems`. A route's docstring is public:
it goes into the OpenAPI document.
"""

"""The FastAPI front end. It holds no state but caches, so any number of them may run.

`app.create_app` puts it together. A call passes `access`, which checks its key, Host and Origin, and then reaches:

- `routes/`: HTTP, a file for each group of routes.
- `sockets/`: the websocket.

Both send ticks and hear posteriors through `proxies/`, which has one object for each stream that is being served.
They also share:

- `context`: the store and the proxies of the running application.
- `requests` and `json_text`: read ids, specs and ticks, within the limits.
- `answers` and `problems`: the bodies of answers and of refusals. `openapi` completes their document.
- `metrics`: for Prometheus.
"""

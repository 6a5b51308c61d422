"""The front doors: the HTTP and websocket service, and the command line.

`cli/` has the commands, `api/` the application, and `pages/` the dashboard and the report. `serve.py` starts a whole
service: the store (`stores.py`), the workers, the front end (`front_end.py`) and any first streams
(`startup_streams.py`), as `settings.py` says.
"""

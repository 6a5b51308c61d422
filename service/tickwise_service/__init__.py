"""The front doors: the HTTP and websocket service, and the command line."""

"""The websocket at /v1/ws.

- `session`: one connection. It reads the client's messages, and gives each exactly one reply. Start here.
- `subscription`: sends one stream's posteriors to one connection, each once and in order.
- `send_queue`: what is waiting to be written to one connection, so that a slow reader holds up nobody else.
"""

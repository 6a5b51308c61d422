"""Reaching a server, or the right one of a cluster's. A lone server is treated as a cluster of one.

Make a `calls.Call`, and give it to a client's `run`. To hear a channel, use a subscriber.

| job           | the rules, with no I/O | blocking     | on an event loop   |
|---------------|------------------------|--------------|--------------------|
| calls         | `routed_calls`         | `client`     | `async_client`     |
| subscriptions | `routed_channels`      | `subscriber` | `async_subscriber` |

Both sets of rules ask `topology` which server holds a key's slot, and tell it of redirections. `async_connection` is
the socket beneath the last column. `url` has the address and the time-outs, and `inspection` checks a server's own
settings.

The connections are redis-py's, but its cluster client is not used. That sleeps inside a call while a slot moves, which
would stall a worker's other streams, and waits on one node's subscriptions at a time, which would add to every tick.
"""

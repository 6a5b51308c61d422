"""The Lua scripts, each called as a typed function.

`stream` declares the scripts of one stream, and `service` those of the index, the roster and the job queues. Calling
one gives a `Call`, and a client's `run` gives its result:

    token = client.run(stream.holder(stream_keys("SPX")))
    client.run(service.leave(worker="f3a9"))

To add one, declare a function with only a docstring there, and write the file of its name under `lua/`. Its arguments
are Lua locals of the same names; `binding` says how each type arrives.

A file's first line has its flags. A full server refuses a script before it has written anything, unless it has
`allow-oom`. That is for scripts which finish work on acknowledged ticks, or free memory.
"""

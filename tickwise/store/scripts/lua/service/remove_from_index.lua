#!lua flags=allow-oom
redis.call('ZREM', streams, stream)
note_streams_changed()

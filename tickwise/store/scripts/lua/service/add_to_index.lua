#!lua flags=allow-oom
if redis.call('ZADD', streams, 0, stream) == 1 then
  note_streams_changed()
end
redis.call('SPUBLISH', to_workers, 'free \n' .. stream)

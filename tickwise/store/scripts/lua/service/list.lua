#!lua flags=allow-oom
-- Makes sure that a stream is in the index, and tells the workers. ARGV: its id.
if redis.call('ZADD', streams, 0, ARGV[1]) == 1 then
  note_streams_changed()
end
redis.call('SPUBLISH', to_workers, 'free \n' .. ARGV[1])

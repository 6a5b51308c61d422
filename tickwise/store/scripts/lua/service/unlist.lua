#!lua flags=allow-oom
-- ARGV: a stream's id, and perhaps its generation and its open job.
redis.call('ZREM', streams, ARGV[1])
note_streams_changed()
if ARGV[2] then
  dequeue()
end

#!lua
-- Puts an id in the index, if there is room. ARGV: the id, the most streams.
if not redis.call('ZSCORE', streams, ARGV[1]) and redis.call('ZCARD', streams) >= tonumber(ARGV[2]) then
  return false
end
redis.call('ZADD', streams, 0, ARGV[1])
note_streams_changed()
return 1

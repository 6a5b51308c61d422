#!lua
if not redis.call('ZSCORE', streams, stream) and redis.call('ZCARD', streams) >= tonumber(most_streams) then
  return false
end
redis.call('ZADD', streams, 0, stream)
note_streams_changed()
return 1

-- Put in front of a worker's scripts, which write nothing unless its lease is still the stream's.
local current = redis.call('HMGET', meta, 'generation', 'token')
if current[1] ~= lease.generation or current[2] ~= lease.token then
  return false
end

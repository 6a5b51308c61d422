-- Takes the lease if it is free. A new token fences off every earlier owner. ARGV: worker, lease in milliseconds.
local lease = redis.call('HMGET', meta, 'generation', 'owner', 'expires')
if not lease[1] then
  return {'gone'}
end
local now = milliseconds()
if lease[2] and lease[2] ~= ARGV[1] and tonumber(lease[3]) > now then
  return {'held'}
end
redis.call('HSET', meta, 'owner', ARGV[1], 'expires', whole(now + tonumber(ARGV[2])))
return {'claimed', redis.call('HINCRBY', meta, 'token', 1), redis.call('HGETALL', meta)}

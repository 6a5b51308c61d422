#!lua flags=allow-oom
local format, owner, expires, token, published, stalled_at =
  unpack(redis.call('HMGET', meta, 'format', 'owner', 'expires', 'token', 'published', 'stalled_at'))
local now = milliseconds()
if not format then
  return 'gone'
elseif not is_readable(format) or (owner and owner ~= worker and tonumber(expires) > now) then
  return 'held'
end

if format ~= FORMAT then
  upgrade()
end
if owner and owner ~= worker then
  redis.call('HINCRBY', meta, 'failovers', 1)
  if stalled_at ~= published then
    redis.call('HSET', meta, 'stalled_at', published, 'stalls', 0)
  end
  redis.call('HINCRBY', meta, 'stalls', 1)
else
  redis.call('HDEL', meta, 'stalled_at', 'stalls', 'crashes')
end
-- The clock keeps a token from being given twice by a store that has lost its latest writes, or after an import.
token = math.max(tonumber(token or 0) + 1, now)
redis.call('HSET', meta, 'owner', worker, 'expires', whole(now + tonumber(lease_milliseconds)), 'token', whole(token))
return redis.call('HGETALL', meta)

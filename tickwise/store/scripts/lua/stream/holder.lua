#!lua flags=no-writes
-- The token of the lease, if one is running.
local owner, expires, token = unpack(redis.call('HMGET', meta, 'owner', 'expires', 'token'))
return owner and tonumber(expires) > milliseconds() and token

#!lua flags=no-writes
local owner, expires, token = unpack(redis.call('HMGET', meta, 'owner', 'expires', 'token'))
return owner and tonumber(expires) > milliseconds() and token

#!lua flags=no-writes
local entries = {}
if latest then
  entries = redis.call('XREVRANGE', posteriors, '+', '-', 'COUNT', 1)
elseif limit ~= '0' then
  entries = redis.call('XRANGE', posteriors, after .. '-1', '+', 'COUNT', limit)
end
return {redis.call('HGETALL', meta), entries}

#!lua flags=allow-oom
local place = redis.call('HGET', queued, name_of(job))
if place then
  local queue, entry = place:match('^(%S+) (%S+)$')
  redis.call('XACK', queue, 'fitters', entry)
  redis.call('XDEL', queue, entry)
  redis.call('HDEL', queued, name_of(job))
end

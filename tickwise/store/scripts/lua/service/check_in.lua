#!lua flags=allow-oom
if redis.call('HSET', workers, worker, whole(milliseconds() + tonumber(alive_milliseconds)) .. ' ' .. offer) == 1 then
  redis.call('SPUBLISH', to_workers, 'roster ')
end
local living, dead = roster(workers)
for _, name in ipairs(dead) do
  redis.call('HDEL', workers, name)
end
return {redis.call('GET', streams_version) or '', living}

#!lua flags=allow-oom
-- ARGV: worker, milliseconds for which it counts as alive, its offer.
if redis.call('HSET', workers, ARGV[1], whole(milliseconds() + tonumber(ARGV[2])) .. ' ' .. ARGV[3]) == 1 then
  redis.call('SPUBLISH', to_workers, 'roster ')
end
local living, dead = roster()
for _, name in ipairs(dead) do
  redis.call('HDEL', workers, name)
end
return {redis.call('GET', streams_version) or '', living}

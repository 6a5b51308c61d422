#!lua flags=allow-oom
local first = tonumber(first_seq)
local last = first + #bodies - 1
local published, keep, status, last_seq = unpack(redis.call('HMGET', meta, 'published', 'keep', 'status', 'last_seq'))
if first ~= tonumber(published) + 1 or last > tonumber(last_seq) then
  return false
end
for index, body in ipairs(bodies) do
  redis.call('XADD', posteriors, 'MAXLEN', keep, whole(first + index - 1) .. '-0', 'p', body)
end
redis.call('HSET', meta, 'published', whole(last))
if status == 'seeding' then
  set_status(lease.generation, 'live')
end
local head = table.concat({'posteriors', lease.generation, first_seq}, ' ')
redis.call('SPUBLISH', to_front_ends, head .. '\n' .. table.concat(bodies, '\n'))
return 1

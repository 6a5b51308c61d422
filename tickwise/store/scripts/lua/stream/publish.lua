#!lua flags=allow-oom
-- Stores and announces the next posteriors. ARGV: generation, token, the first one's seq, the posteriors.
local first = tonumber(ARGV[3])
local stored = redis.call('HMGET', meta, 'published', 'keep', 'status', 'last_seq')
if not holds_lease() or first ~= tonumber(stored[1]) + 1 or first + #ARGV - 4 > tonumber(stored[4]) then
  return false
end
for at = 4, #ARGV do
  redis.call('XADD', posteriors, 'MAXLEN', stored[2], whole(first + at - 4) .. '-0', 'p', ARGV[at])
end
redis.call('HSET', meta, 'published', whole(first + #ARGV - 4))
if stored[3] == 'seeding' then
  set_status(ARGV[1], 'live')
end
redis.call('SPUBLISH', to_front_ends, 'posteriors ' .. ARGV[1] .. ' ' .. table.concat(ARGV, '\n', 3))
return 1

-- ARGV: fingerprint, ids to remember, the history's last second, a count of meta fields and values, those, the ticks.
local existing = field('fingerprint')
if existing then
  return {existing == ARGV[1] and 'same' or 'other', redis.call('HGETALL', meta)}
end
local now = clock()
if ARGV[3] ~= '' and tonumber(ARGV[3]) > now + DAY then
  return {'future', now + DAY}
end

local first_tick = 5 + tonumber(ARGV[4])
redis.call('HSET', meta, 'fingerprint', ARGV[1], unpack(ARGV, 5, first_tick - 1))
local seq, remembered_ids = 0, tonumber(ARGV[2])
for at = first_tick, #ARGV, 4 do
  seq = seq + 1
  log_tick(seq, ARGV[at], ARGV[at + 1] .. ',' .. ARGV[at + 2] .. ',' .. ARGV[at + 3], remembered_ids)
end
return {'created', redis.call('HGETALL', meta)}

#!lua
-- Adds a page to a draft, which expires unless it is installed. ARGV: the name of a part, then its pairs.
local part = ARGV[1]
for at = 2, #ARGV, 2 do
  local name, value = ARGV[at], ARGV[at + 1]
  if part == 'log' then
    redis.call('XADD', log, name .. '-0', 't', value)
  elseif part == 'posteriors' then
    redis.call('XADD', posteriors, name .. '-0', 'p', value)
  elseif part == 'ids' then
    redis.call('HSET', ids, name, value)
    redis.call('RPUSH', id_order, name)
  else
    redis.call('SET', name == 'snapshot' and snapshot or previous, value)
  end
end
for _, key in ipairs({log, posteriors, ids, id_order, snapshot, previous}) do
  redis.call('EXPIRE', key, 60)
end
